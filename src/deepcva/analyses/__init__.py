"""The questions that are asked of a bank once it is valued. Each has a file, which reads and answers it."""
