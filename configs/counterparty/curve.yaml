_target_: deepcva.read_curve
curve: ???
rate: ${market.rate}
day_count: act/360
imm: false
recovery: null  # the file's, or else 0.4
threshold: null
closeout: null
