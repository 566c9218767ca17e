_target_: torch.optim.Adam
lr: null
betas: [0.9, 0.99]
