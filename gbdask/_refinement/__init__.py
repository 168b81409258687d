"""Moving rows to their nearest ball, and measuring how the balls touch. Arrays in, arrays out."""
