_target_: deepcva.Network
name: set
width: null
layers: null
