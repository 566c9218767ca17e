"""A trained model on fresh paths."""
