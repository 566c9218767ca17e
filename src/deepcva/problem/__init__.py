"""What joins trades and a market, and how they are solved. Nothing up to here imports torch, so errors are quick."""
