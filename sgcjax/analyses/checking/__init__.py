"""Checks of whether the Gaussian copula describes the data."""
