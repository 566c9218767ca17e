_target_: deepcva.Lognormal
spot: 0.8
drift: 0.05
vol: 0.2
rate: 0.03
correlation: 0
repair_correlation: false
names: null
