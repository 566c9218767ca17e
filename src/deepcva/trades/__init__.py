"""Trades, a file to each family, and the few kinds of cash flow that they all resolve to."""
