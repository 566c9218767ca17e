# @package _global_
# CVA by dimension.
defaults:
  - override /solver: paper

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      d: 5,10,20,50,100
      architecture: lstm
      closeout: replacement
      trials: 5
