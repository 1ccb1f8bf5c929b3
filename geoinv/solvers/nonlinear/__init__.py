"""Nonlinear methods, each a function of a descent."""
