# The LightningDataModule. A batch has solver.batch_size paths.
_target_: deepcva.BrownianDataModule
batches_per_epoch: 100
validation_batches: 2
