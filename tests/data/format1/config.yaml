defaults: [{hydra: deepcva}, _self_]
format: 1
d: 1
tolerance: 0.005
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
  _target_: deepcva.Lognormal
  spot: 1
  drift: 0.03
  vol: 0.3
  rate: 0.03
  correlation: 0
  repair_correlation: false
  names: null
counterparty:
  _target_: deepcva.Credit
  hazard: 0.2
  recovery: 0.4
  threshold: null
  closeout: null
investor:
  _target_: deepcva.Credit
  hazard: 0
  recovery: 0.4
  threshold: null
  closeout: null
closeout:
  name: replacement
architecture:
  _target_: deepcva.Network
  name: mlp
  width: null
  layers: null
solver:
  _target_: deepcva.Adaptive
  max_seconds: 600
  max_iterations: 20000
  max_paths: 100000000
  time_steps: 16
  batch_size: 128
claim:
  _target_: deepcva.Option
  type: forward
  strike: 1.1
  maturity: 5
  quantity: 1
  basket: arithmetic
  coupon: 0
