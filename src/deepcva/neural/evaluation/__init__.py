"""A trained model on fresh paths: the bounds and their errors, the solution itself, exposures and derivatives."""
