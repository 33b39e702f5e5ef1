# @package _global_
# The whole product in a minute or so: a design over K, load, SCV and beta, and a small network.
name: tour
system: example:diamond
design:
  k: [2, 4, 8]
  rho: [0.3, 0.5, 0.7, 0.85]
  scv: [0.5, 1, 2, 4]
  beta: [0.2, 0.5, 0.8]
  laws: [exponential]
  network_points: 52  # enough to measure A, B and C; a surrogate needs experiment=network
simulation:
  precision: 0.02
  typical_tasks: 5.0e+6
  quantiles: [0.5, 0.9, 0.99]
fit:
  models: [kemper_mandjes, thomasian, sweep_surrogate, network]
