"""Sparse matrices as input. Their blocks stay sparse."""
