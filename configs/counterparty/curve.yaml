_target_: deepcva.read_curve
curve: ???
name: null  # of one curve among many; by default the trades' counterparty
rate: ${market.rate}
day_count: act/360
imm: false
recovery: null  # the file's, or else 0.4
threshold: null
closeout: null
