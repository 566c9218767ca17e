# The same bank three months later. It names the earlier quarter's files where nothing has changed.
defaults:
  - config
  - override market: table
  - override claim: portfolio
  - override counterparty: curve
  - override closeout: both
  - _self_

valuation_date: 2027-06-30
tolerance: 0.02
netting_sets: ../quarter_end/netting_sets.csv
market:
  currency: EUR
  quotes: quotes.csv
  rate_models: ../swaps/models.csv
  swaptions: ../swaps/swaptions.csv
  assets: fx.csv
  correlation: ../swaps/correlation.csv
claim:
  trades: trades.csv
counterparty:
  curve: cds.csv
