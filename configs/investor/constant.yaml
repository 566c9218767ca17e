_target_: deepcva.Credit
hazard: 0
recovery: 0.4
threshold: null
closeout: null
