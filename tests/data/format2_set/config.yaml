defaults: [{hydra: deepcva}, _self_]
format: 2
d: 3
tolerance: 0.05
seed: 0
trials: 1
valuation_date: null
dry_run: false
resume: null
objective: seconds
funding:
  borrow: 0
  lend: 0
risk:
  enabled: true
  paths: 256
  quantile: 0.95
files:
  decimal: null
  date_order: null
  encoding: null
  columns: null
  ignore: null
trainer:
  accelerator: auto
  precision: 32
  devices: 1
  threads: null
  checkpoint_seconds: 30
  logger: null
  callbacks: null
  gradient_clip_val: null
market:
  _target_: deepcva.Lognormal
  spot: 0.8
  drift: 0.05
  vol: 0.2
  rate: 0.03
  correlation: 0
  repair_correlation: false
  names: null
counterparty:
  _target_: deepcva.Credit
  hazard: 0.1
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
  name: set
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
  _target_: deepcva.Option
  type: put
  strike: 0.45
  maturity: 1
  quantity: 1000000.0
  basket: worst
  coupon: 0
  new_trades: null
