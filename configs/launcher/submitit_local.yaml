# @package _global_
# The Slurm route without Slurm, to try a sweep out. Every job starts at once, so each gets one thread.
defaults:
  - override /hydra/launcher: submitit_local

trainer:
  threads: 1
