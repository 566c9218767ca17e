# Your own nn.Module, made by calling the target with (inputs, outputs).
_target_: ???
_partial_: true
