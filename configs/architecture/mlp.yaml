_target_: deepcva.Network
name: mlp
width: null
layers: null
