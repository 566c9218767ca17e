# @package _global_
# Convergence, and its range over independent runs.
defaults:
  - override /solver: paper

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      d: 100
      architecture: lstm,multi_fc
      closeout: replacement
      trials: 20
