# @package _global_
# The running time of the pre-default value under each closeout.
defaults:
  - override /solver: paper

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      d: 5,10,20,50,100
      architecture: lstm
      closeout: replacement,risk_free
      trials: 5
