"""Finite differences in one dimension, as a cross-check of the other solvers."""
