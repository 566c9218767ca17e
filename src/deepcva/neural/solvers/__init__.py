"""The solvers, and how their samples become intervals."""
