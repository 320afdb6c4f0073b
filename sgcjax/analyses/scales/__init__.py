"""Validating a scale: structural equations, invariance, reliability and parallel analysis."""
