"""Inputs with named and typed columns."""
