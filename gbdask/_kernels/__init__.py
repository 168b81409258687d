"""Compiled, serial, GIL-free building blocks. Arrays in, arrays out."""
