# @package _global_
# The five papers' studies, rerun and set beside their printed values.
name: papers
system: example:seven_station
design:
  k: [2]
  scv: [0.25, 0.3333333333333333, 0.5, 0.75, 1, 2, 4, 16, 64, 256]
  papers: true
  network_points: 0
  held_out: 0.15
  validation: 0.25
fit:
  models: [kemper_mandjes, thomasian, surrogate, surface, network]
simulation:
  typical_tasks: 1.0e+8
  precision: 0.02
