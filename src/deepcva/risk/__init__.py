"""What explains an adjustment: sensitivities, contributions and peaks, from the samples of either solver."""
