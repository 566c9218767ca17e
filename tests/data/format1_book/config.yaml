defaults: [{hydra: deepcva}, _self_]
format: 1
d: 2
tolerance: 0.02
seed: 0
trials: 1
valuation_date: null
dry_run: false
resume: null
risk:
  enabled: true
  paths: 256
  quantile: 0.95
files:
  decimal: null
  date_order: null
  encoding: null
trainer:
  accelerator: auto
  precision: 32
  devices: 1
  threads: null
  checkpoint_seconds: 30
market:
  _target_: deepcva.read_market
  assets: /books/assets.csv
  rate: 0.03
  correlation: 0.3
  repair_correlation: false
counterparty:
  _target_: deepcva.read_curve
  curve: /books/cds.csv
  rate: 0.03
  day_count: act/360
  recovery: 0.4
  threshold: null
  closeout: null
investor:
  _target_: deepcva.Credit
  hazard: 0.005
  recovery: 0.4
  threshold: null
  closeout: null
closeout:
  name: both
architecture:
  _target_: deepcva.Network
  name: mlp
  width: 12
  layers: null
solver:
  _target_: deepcva.Adaptive
  max_seconds: 60
  max_iterations: 20000
  max_paths: 100000000
  time_steps: 16
  batch_size: 128
claim:
  _target_: deepcva.read_trades
  trades: /books/trades.csv
  coupon: 0
