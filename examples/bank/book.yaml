# 20,000 made-up trades in 200 netting sets: python train.py --config-path examples/bank --config-name book
defaults:
  - config
  - override market: table
  - override claim: portfolio
  - override counterparty: curve
  - override closeout: both
  - _self_

tolerance: 0.02
netting_sets: sets.csv
market:
  currency: EUR
  curves: curves.csv
  rate_models: models.csv
  assets: assets.csv
  correlation: correlation.csv
claim:
  trades: trades.csv
counterparty:
  curve: credit.csv
investor:
  hazard: 0.005
