"""Plots, the HTML report and tables for export."""
