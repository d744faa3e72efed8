# @package _global_
# The copper case as a mine could run it: in pushbacks, and operated by a rule that knows only the present.
defaults:
  - copper_pushbacks
  - _self_

study:
  name: Copper mine (synthetic deposit)
  operation: rule
