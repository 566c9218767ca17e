# @package _global_
defaults:
  - override /architecture: mlp

claim:
  _target_: deepcva.read_trades
  trades: ???
  schedules: null
  netting_set: null
  coupon: 0
  new_trades: null
