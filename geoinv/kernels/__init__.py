"""Numba functions of plain arrays in SI units."""
