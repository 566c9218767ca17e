defaults: [{hydra: deepcva}, _self_]
format: 2
d: 3
tolerance: 0.1
seed: 0
trials: 1
valuation_date: '2027-03-31'
dry_run: false
resume: null
objective: seconds
funding:
  borrow: 0.005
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
  threads: null
  checkpoint_seconds: 30
  logger: null
  callbacks: null
  gradient_clip_val: null
market:
  _target_: deepcva.read_market
  assets: /books/swaps/fx.csv
  rate: null
  curves: /books/swaps/curves.csv
  currency: null
  rate_models: /books/swaps/models.csv
  swaptions: /books/swaps/swaptions.csv
  correlation: /books/swaps/correlation.csv
  repair_correlation: false
counterparty:
  _target_: deepcva.read_curve
  curve: /books/swaps/cds.csv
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
collateral:
  _target_: deepcva.CSA
  threshold: 3000000
  own_threshold: null
  minimum_transfer: 0
  independent_amount: 0
  margin_period: 14D
closeout:
  name: replacement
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
  trades: /books/swaps/trades.xlsx
  netting_set: null
  coupon: 0
  new_trades: /books/swaps/new_trade.csv
