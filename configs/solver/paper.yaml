# @package _global_
trials: 5
solver:
  _target_: deepcva.Paper
  time_steps: 100
  batch_size: 64
  iterations: 300
  learning_rate: 0.01
