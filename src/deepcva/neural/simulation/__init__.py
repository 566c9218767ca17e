"""A whole problem on a time grid: its parts chosen, and their paths joined into the data of the BSDE."""
