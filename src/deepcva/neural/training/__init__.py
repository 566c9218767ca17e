"""The solvers. They hand the module to a Lightning Trainer, and decide how long it trains and on which grid."""
