"""Books in a multi-currency market: swaps, caps, swaptions, FX and equity trades."""
