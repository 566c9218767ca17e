_target_: deepcva.Credit
hazard: 0.1
recovery: 0.4
threshold: null
closeout: null
