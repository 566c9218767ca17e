# @package _global_
d: null  # the length of start
market:
  _target_: deepcva.Diffusion
  start: ???
  drift: ???
  diffusion: ???
  rate: 0
