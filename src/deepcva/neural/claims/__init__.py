"""Each kind of cash flow valued along paths, and what it offers to hedge with."""
