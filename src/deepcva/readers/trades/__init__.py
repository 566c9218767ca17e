"""From cells to trades."""
