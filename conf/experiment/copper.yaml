# @package _global_
# The paper's case at its size, on a synthetic deposit.
defaults:
  - /study: copper

time_limit: 600
