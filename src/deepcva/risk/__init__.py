"""What explains a CVA: exposures and sensitivities, from the trained network on fresh paths."""
