defaults:
  - override /architecture: mlp

_target_: deepcva.read_trades
trades: ???
coupon: 0
