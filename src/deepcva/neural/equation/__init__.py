"""The forward SDE and the backward equation on a time grid: paths, the driver, and the rollout along them."""
