# @package _global_
# The predictors for one network: give system=FILE.
defaults:
  - override /design: none

name: network
system: example:seven_station
simulation:
  precision: 0.02
  typical_tasks: 3.0e+8
  quantiles: [0.5, 0.75, 0.9, 0.95, 0.99, 0.999, 0.9999]
