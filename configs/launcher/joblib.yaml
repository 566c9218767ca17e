# @package _global_
# Jobs side by side on this machine. joblib shares the cores among them, and job i takes GPU i modulo their number.
defaults:
  - override /hydra/launcher: joblib

hydra:
  launcher:
    n_jobs: -1  # one per core; with GPUs, give their number
    batch_size: 1
