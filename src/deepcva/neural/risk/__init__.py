"""Exposures and derivatives of a claim that a network values."""
