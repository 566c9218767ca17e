# Any further argument of Lightning's Trainer may be added, as +trainer.profiler=simple.
_target_: lightning.Trainer
accelerator: auto
devices: 1
precision: 32
max_steps: null  # null trains until the tolerance is met
gradient_clip_val: null
logger: null  # beside TensorBoard
callbacks: null

# These two are deepcva's own.
threads: null
checkpoint_seconds: 30
