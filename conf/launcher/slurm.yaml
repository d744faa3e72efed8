# @package _global_
# A sweep as a Slurm array, through submitit. Needs the extra `slurm`.
# Add your cluster's own, such as hydra.launcher.partition=gpu hydra.launcher.gpus_per_node=1.
defaults:
  - override /hydra/launcher: submitit_slurm

resume: true  # a job that is requeued carries on from its checkpoint

hydra:
  launcher:
    cpus_per_task: 4
    mem_gb: 16
    timeout_min: 60
    max_num_timeout: 3
