"""Analyses of the correlation matrix as a whole: components, factors and networks."""
