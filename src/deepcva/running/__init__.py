"""What every run needs while it works: its device, clock, checkpoints, signals and logs."""
