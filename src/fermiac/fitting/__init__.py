"""Least squares and likelihoods."""
