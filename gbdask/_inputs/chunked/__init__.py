"""Zarr arrays as input."""
