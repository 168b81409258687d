"""Clustering counts: quality beside the usual recipes, and a million cells beside scanpy."""
