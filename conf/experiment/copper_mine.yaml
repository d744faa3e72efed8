# @package _global_
# The copper case as a mine could run it: in pushbacks with ramps, and operated by a rule that knows only the present.
defaults:
  - copper_pushbacks
  - _self_

study:
  name: Copper mine (synthetic deposit)
  operation: rule
  mines:
    pit:
      pushbacks: {min_rate: 1e6, ramp: {width: 30, gradient: 0.1}}
  attributes:
    haul: tonnes * (1.5 + 0.004 * haul_length + 0.022 * haul_lift)   # minutes in the pit, there and back
  tax: {rate: 0.3, depreciation: 10}
  quantities:
    step: {value: "mined - previous(mined, mined)", min: -12e6, max: 12e6, shortage_cost: 10, surplus_cost: 10}
