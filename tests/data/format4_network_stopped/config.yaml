defaults: [{hydra: deepcva}, _self_]
format: 4
d: 1
tolerance: 0.03
seed: 0
trials: 1
valuation_date: null
netting_sets: null
scenarios: null
previous: null
limits: null
capital: false
cva_hedges: null
first_to_default: true
dry_run: false
resume: null
objective: seconds
funding:
  borrow: 0
  lend: 0
risk:
  enabled: false
  paths: 8192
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
  threads: 1
  checkpoint_seconds: 30
  logger: null
  callbacks: null
  gradient_clip_val: null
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
  name: both
architecture:
  _target_: deepcva.Network
  name: lstm
  width: 6
  layers: 1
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
  exercise: null
  new_trades: null
