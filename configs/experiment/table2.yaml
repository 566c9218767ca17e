# @package _global_
# The pre-default value by multi-FC and by LSTM.
defaults:
  - override /solver: paper

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      d: 5,10,20,50,100
      architecture: lstm,multi_fc
      closeout: replacement
      trials: 5
