"""Clusterers on ball metadata. Arrays in, arrays out."""
