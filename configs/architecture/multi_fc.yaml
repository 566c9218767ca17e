_target_: deepcva.Network
name: multi_fc
width: null
layers: null
