# @package _global_
d: null  # the number of rows
market:
  _target_: deepcva.read_market
  assets: ???
  rate: 0.03
  correlation: 0
  repair_correlation: false
