# @package _global_
# The shipped calibration, with every calibrated predictor.
name: default
seed: 4
system: example:seven_station
design:
  k: [2, 4, 8, 16, 32, 64]
  scv: [0.25, 0.3333333333333333, 0.5, 0.75, 1, 2, 4, 8, 16]
  laws: [exponential, erlang2, h2_1.67, h2_9.5]
  shapes: 3750
  hard_shapes: 4400
  test_draw: 4  # the earlier draws helped to choose the design, the models and the gates
  network_points: 480
  network_held_out: 70
  held_out: 0.078
  validation: 0.062
  adaptive: {rounds: 1, budget_tasks: 1.2e+12, candidates: 44000}
simulation:
  precision: 0.02
  typical_tasks: 1.15e+6
  quiet_precision: 0.0008
  held_out_effort: 9
  network_effort: 6
  network_held_out_effort: 18
  max_tasks: 3.0e+9
  quantiles: [0.5, 0.75, 0.9, 0.95, 0.99, 0.999, 0.9999]
fit:
  models: [kemper_mandjes, thomasian, surrogate, surface, closed_form, network]
  mean: {layers: [[96, 64, 48, 32]], penalties: [0.001], folds: 10, epochs: 600, rows: 100000}
  quantile: {layers: [[96, 64, 32]], penalties: [0.0005], folds: 4, epochs: 230, rows: 400000}
  surface: {layers: [[64, 48, 32]], folds: 3, epochs: 900, rows: 50000}
  surface_quantile: {layers: [[96, 64, 32]], folds: 4, epochs: 650, rows: 50000}
  surface_systems: 2500
  unsimulated_tests: 4000
  leave_out: [two_moment, gamma, lognormal, weibull, pareto, uniform, mixture, few_point, empirical]
audit:
  gates:
    p95_error: {surrogate: 0.005, surface: 0.01}
    worst_error: {surrogate: 0.015, network_surrogate: 0.02}
    p95_quantile_error: {surrogate: 0.007, surface: 0.01, network_surrogate: 0.015}
    worst_tail_miss: {surrogate: 0.02, network_surrogate: 0.02}
    max_bias: {surrogate: 0.002, network_surrogate: 0.005}
    max_too_noisy: 0.1
    max_declined: 0.02
    max_other_declined: 0.1
    min_coverage: 0.9
