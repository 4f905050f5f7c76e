"""Sparse regression for correlated predictors."""

__version__ = "0.1.0"
