"""Pairwise likelihood estimates, for a table with covariates or censored cells."""
