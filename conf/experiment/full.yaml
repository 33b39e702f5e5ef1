# @package _global_
# The shipped calibration, with every calibrated predictor.
name: default
system: example:seven_station
design:
  k: [2, 4, 8, 16, 32, 64]
  scv: [0.25, 0.3333333333333333, 0.5, 0.75, 1, 2, 4, 8, 16]
  laws: [exponential, erlang2, h2_1.67, h2_9.5]
  shapes: 3200
  network_points: 520
  held_out: 0.12
  validation: 0.12
  adaptive: {rounds: 2, budget_tasks: 3.0e+11, candidates: 5000}
simulation:
  precision: 0.02
  typical_tasks: 1.0e+8
  max_tasks: 3.0e+10
fit:
  mean: {layers: [[64, 64], [64, 64, 32]], penalties: [0.0005], folds: 5, epochs: 700}
  quantile: {layers: [[64, 64, 32]], penalties: [0.0005], folds: 4, epochs: 220, rows: 200000}
  surface: {layers: [[48, 48, 32]], folds: 2, epochs: 700}
  surface_systems: 4000
  leave_out: [two_moment, gamma, lognormal, weibull, pareto, uniform, mixture, few_point, empirical]
audit:
  gates:
    p95_error: {surrogate: 0.005, surface: 0.01}
    # The held-out shapes include few-point laws and lumpy arrivals, far harder than everyday ones.
    worst_error: {surrogate: 0.05, network_surrogate: 0.02}
    min_coverage: 0.9
