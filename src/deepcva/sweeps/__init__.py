"""Many runs at once, read back from their folders: summaries, and the tables and figures of the paper."""
