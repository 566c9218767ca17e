# Swaps, caps and FX trades in two currencies: python train.py --config-path examples/swaps --config-name book
defaults:
  - config
  - override market: table
  - override claim: portfolio
  - override counterparty: curve
  - override closeout: both
  - _self_

valuation_date: 2027-03-31
market:
  currency: EUR
  curves: curves.csv
  rate_models: models.csv
  swaptions: swaptions.csv
  assets: fx.csv
  correlation: correlation.csv
claim:
  trades: trades.xlsx
counterparty:
  curve: cds.csv
