"""From cells to markets and credit curves."""
