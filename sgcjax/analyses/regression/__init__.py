"""Analyses that explain an outcome by other columns."""
