# python train.py --config-path examples/book --config-name book
defaults:
  - config
  - override market: table
  - override claim: portfolio
  - override counterparty: curve
  - override closeout: both
  - _self_

market:
  assets: examples/book/assets.csv
  correlation: examples/book/correlation.csv
claim:
  trades: examples/book/trades.csv
counterparty:
  curve: examples/book/cds.csv
