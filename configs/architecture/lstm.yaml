_target_: deepcva.Network
name: lstm
width: null
layers: null
