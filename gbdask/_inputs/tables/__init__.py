"""Inputs with named and typed columns. These modules import pyarrow."""
