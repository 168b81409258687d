"""CSV, TSV and other text tables as input."""
