# @package _global_
# The same complex on blocks eight times the volume, with ten realizations.
defaults:
  - /study: copper
  - _self_

time_limit: 15
study:
  name: Copper mining complex (coarse synthetic deposit)
  constants:
    block_volume: 48000
  mines:
    pit:
      synthetic: porphyry_coarse
      block_size: [40, 40, 30]
      realizations: 10
      held_out: 0
