"""Inversion methods, regularization and the rules that weigh one against the data."""
