"""Other ways to get the CVA, for the benchmark. Each takes a case, an effort, a seed and a device."""
