"""From bytes to named cells, and to the numbers and dates in them."""
