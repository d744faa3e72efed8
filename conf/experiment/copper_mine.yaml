# @package _global_
# The copper case as a mine could run it: in pushbacks, and operated by a rule that knows only the present.
defaults:
  - copper_pushbacks
  - _self_

study:
  name: Copper mine (synthetic deposit)
  operation: rule
  tax: {rate: 0.3, depreciation: 10}
  quantities:
    step: {value: "mined - previous(mined, mined)", min: -12e6, max: 12e6, shortage_cost: 10, surplus_cost: 10}
