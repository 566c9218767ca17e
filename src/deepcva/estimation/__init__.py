"""Replicates into intervals: the one stopping rule, and the one way to add up."""
