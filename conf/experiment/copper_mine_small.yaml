# @package _global_
# The same mine on the coarse deposit, planned on seven realizations and tested on three more.
defaults:
  - copper_small
  - _self_

time_limit: 60
study:
  name: Copper mine (coarse synthetic deposit)
  operation: rule
  mines:
    pit:
      realizations: 7
      held_out: 3
      pushbacks: {count: 5, width: 80, benches_per_period: 6, active: 4, min_rate: 1e6, ramp: {width: 30, gradient: 0.1}}
  attributes:
    haul: tonnes * (1.5 + 0.004 * haul_length + 0.022 * haul_lift)   # minutes in the pit, there and back
  tax: {rate: 0.3, depreciation: 10}
  quantities:
    step: {value: "mined - previous(mined, mined)", min: -12e6, max: 12e6, shortage_cost: 10, surplus_cost: 10}
