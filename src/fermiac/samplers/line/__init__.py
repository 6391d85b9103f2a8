"""Numerical inversion of a density of one variable."""
