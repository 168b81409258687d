"""Read-only access to the files of an input, wherever they lie."""
