"""How one result follows another: new clusters, drift, kept ids. Arrays in, arrays out."""
