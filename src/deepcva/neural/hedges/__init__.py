"""What the network is told about each family of claims: inputs to read, and martingales to hedge with."""
