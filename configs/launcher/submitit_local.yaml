# @package _global_
# The Slurm route without Slurm, to try a sweep out. Every job starts at once, so each gets one thread.
defaults:
  - override /hydra/launcher: submitit_local

hydra:
  launcher:
    _target_: hydra_plugins.deepcva_launchers.LocalLauncher

trainer:
  threads: 1
