"""What is to be valued and how: frozen, validated descriptions. Nothing here imports torch, so errors are quick."""
