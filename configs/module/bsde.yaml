# The LightningModule, or your subclass of it. It is given the problem, the solver and the architecture.
_target_: deepcva.BSDEModule
