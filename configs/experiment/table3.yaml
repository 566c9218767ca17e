# @package _global_
# The running time of the pre-default value under each closeout.
# A trial trains both back to back, so that a machine whose speed drifts does not tilt their ratio.
defaults:
  - override /solver: paper

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      d: 5,10,20,50,100
      architecture: lstm
      closeout: both
      trials: 3
