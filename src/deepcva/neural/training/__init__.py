"""The networks under Lightning."""
