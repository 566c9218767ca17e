"""From a model to numbers with error bars, on fresh paths."""
