"""What is learned: the architectures, the two models that are built from them, and their optimisers."""
