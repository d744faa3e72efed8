# @package _global_
# A sweep's jobs side by side on this machine. Needs the extra `joblib`.
defaults:
  - override /hydra/launcher: joblib

hydra:
  launcher:
    n_jobs: -1  # as many as there are cores; each job holds its own copy of the blocks
    batch_size: 1
