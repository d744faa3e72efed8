# @package _global_
# The copper case as a plan that can be dug: six wide pushbacks, each mined from the top down.
defaults:
  - /study: copper
  - _self_

time_limit: 300
study:
  name: Copper mining complex in pushbacks (synthetic deposit)
  mines:
    pit:
      pushbacks: {count: 6, width: 60, benches_per_period: 12, active: 4}
