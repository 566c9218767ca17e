# @package _global_
# How much risk-free closeout understates the CVA of a ten-year put, against the hazard rate.
defaults:
  - override /closeout: both

d: 1
market: {spot: 1, drift: 0.05, rate: 0.05}
claim: {maturity: 10}
counterparty: {recovery: 0.5}
risk: {enabled: false}

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      counterparty.hazard: 0.01,0.05,0.1,0.15,0.2,0.25,0.3
