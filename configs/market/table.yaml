# @package _global_
d: null  # the number of rows
market:
  _target_: deepcva.read_market
  assets: null
  rate: 0.03  # curves replace it
  curves: null
  quotes: null
  currency: null  # the first curve's
  rate_models: null
  swaptions: null
  fixings: null
  correlation: 0
  repair_correlation: false
