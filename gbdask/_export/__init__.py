"""Per-row results as a table for other tools. These modules import pyarrow."""
