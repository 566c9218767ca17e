# Adam in the eigenbasis of each layer's gradients.
_target_: pytorch_optimizer.SOAP
lr: null
betas: [0.9, 0.99]
weight_decay: 0
max_precondition_dim: 512
