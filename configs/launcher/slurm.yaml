# @package _global_
# A Slurm array job. A job that is preempted or runs out of time is queued again, and goes on from its checkpoint.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  launcher:
    _target_: hydra_plugins.deepcva_launchers.SlurmLauncher
    timeout_min: 60
    cpus_per_task: 4
    mem_gb: 8
    partition: null
    gpus_per_node: null  # trainer.accelerator=cuda makes it 1
    gres: null  # instead, such as gpu:a100:1
    max_num_timeout: 3
