# @package _global_
# A sweep's jobs in one process, on one copy of the blocks, starting from each other's plans.
# +launcher=[batch,slurm] gives each batch to Slurm as one job.
batch:
  most_jobs: null  # in one batch; all by default
