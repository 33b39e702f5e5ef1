# @package _global_
# Parallel servers that also serve tasks of their own, as in Thomasian and Tantawi (1994), and a formula for them.
defaults:
  - override /design: sweep

name: local
system: example:local_traffic
design:
  points: 160
  # A mean service time is 1, so the servers' loads are the sums of these two rates.
  vary: {rate: [0.05, 0.45], local_rate: [0.02, 0.45], k: [2, 32], scv: [0.5, 8]}
simulation:
  precision: 0.02
  typical_tasks: 2.0e+7
fit:
  models: [sweep_surrogate]
  search: {terms: 12}
