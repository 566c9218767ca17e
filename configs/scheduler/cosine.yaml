# T_max is the number of steps.
_target_: torch.optim.lr_scheduler.CosineAnnealingLR
