"""Curves, models, correlations and credit."""
