defaults: [{hydra: deepcva}, _self_]
format: 4
d: 3
tolerance: 0.1
seed: 0
trials: 1
valuation_date: null
netting_sets: /books/sets.csv
scenarios: /books/scenarios.csv
previous: /runs/earlier
limits: /books/limits.csv
capital: true
cva_hedges: null
first_to_default: true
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
  threads: 1
  checkpoint_seconds: 30
  logger: null
  callbacks: null
  gradient_clip_val: null
market:
  _target_: deepcva.read_market
  assets: /books/assets_later.csv
  rate: null
  curves: /books/curves.csv
  quotes: null
  currency: null
  rate_models: /books/models.csv
  swaptions: null
  fixings: null
  correlation: 0
  repair_correlation: false
counterparty:
  _target_: deepcva.read_curve
  curve: /books/credit.csv
  name: null
  rate: null
  day_count: act/360
  imm: false
  recovery: null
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
  _target_: deepcva.read_trades
  trades: /books/trades.csv
  schedules: null
  netting_set: null
  coupon: 0
  new_trades: null
