# Three counterparties at a quarter-end: python train.py --config-path examples/quarter_end --config-name book
defaults:
  - config
  - override market: table
  - override claim: portfolio
  - override counterparty: curve
  - override closeout: both
  - _self_

valuation_date: 2027-03-31
tolerance: 0.02
netting_sets: netting_sets.csv
market:
  currency: EUR
  quotes: ../swaps/quotes.csv
  rate_models: ../swaps/models.csv
  swaptions: ../swaps/swaptions.csv
  assets: ../swaps/fx.csv
  correlation: ../swaps/correlation.csv
claim:
  trades: trades.xlsx
counterparty:
  curve: cds.csv
