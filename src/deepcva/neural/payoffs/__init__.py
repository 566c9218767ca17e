"""What each family of claims pays along simulated paths, and any part of its value that has a closed form."""
