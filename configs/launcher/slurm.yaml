# @package _global_
# A Slurm array job. A job that runs out of time is queued again, and goes on from its checkpoint.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  launcher:
    timeout_min: 60
    cpus_per_task: 4
    mem_gb: 8
    partition: null
    gres: null  # gpu:1
    max_num_timeout: 3
