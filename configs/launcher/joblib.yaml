# @package _global_
# Jobs side by side on this machine. The workers share the cores, and take the GPUs in turn.
defaults:
  - override /hydra/launcher: joblib

hydra:
  launcher:
    _target_: hydra_plugins.deepcva_launchers.JoblibLauncher
    n_jobs: -1  # workers; -1 is one for each GPU or, where there is none, for each core
