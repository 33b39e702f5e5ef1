name: default
out: artifacts/default
stages:
- fit
- audit
seed: 4
dry_run: false
system: example:seven_station
service:
  file: null
  column: null
  where: null
  timestamps: null
  unit: null
  decimal: null
  day_first: null
  encoding: null
  sheet: null
  header: null
  start: null
  end: null
  count: null
  percentile: null
  delimiter: null
  records: null
  durations: null
  pattern: null
arrival:
  file: null
  column: null
  where: null
  timestamps: null
  unit: null
  decimal: null
  day_first: null
  encoding: null
  sheet: null
  header: null
  start: null
  end: null
  count: null
  percentile: null
  delimiter: null
  records: null
  durations: null
  pattern: null
design:
  method: grid
  k:
  - 2
  - 4
  - 8
  - 16
  - 32
  - 64
  rho:
  - 0.1
  - 0.3
  - 0.5
  - 0.7
  - 0.9
  scv:
  - 0.25
  - 0.3333333333333333
  - 0.5
  - 0.75
  - 1.0
  - 2.0
  - 4.0
  - 8.0
  - 16.0
  beta: null
  arrival_scv: null
  family:
  - two_moment
  points: 256
  table: null
  laws:
  - exponential
  - erlang2
  - h2_1.67
  - h2_9.5
  shapes: 3750
  hard_shapes: 4400
  network_points: 480
  papers: false
  held_out: 0.078
  validation: 0.062
  adaptive:
    rounds: 1
    budget_tasks: 1200000000000.0
    candidates: 44000
  vary: {}
  reading: {}
  network_held_out: 70
  test_draw: 4
simulation:
  precision: 0.02
  typical_tasks: 1150000.0
  quiet_precision: 0.0008
  held_out_effort: 9.0
  network_effort: 6.0
  max_tasks: 3000000000.0
  quantiles:
  - 0.5
  - 0.75
  - 0.9
  - 0.95
  - 0.99
  - 0.999
  - 0.9999
  network_held_out_effort: 18.0
fit:
  models:
  - kemper_mandjes
  - thomasian
  - surrogate
  - surface
  - closed_form
  - network
  weighted: false
  mean:
    layers:
    - - 96
      - 64
      - 48
      - 32
    penalties:
    - 0.001
    folds: 10
    epochs: 600
    rows: 100000
  quantile:
    layers:
    - - 96
      - 64
      - 32
    penalties:
    - 0.0005
    folds: 4
    epochs: 230
    rows: 400000
  surface:
    layers:
    - - 64
      - 48
      - 32
    penalties:
    - 1.0e-05
    folds: 3
    epochs: 900
    rows: 50000
  surface_systems: 2500
  leave_out:
  - two_moment
  - gamma
  - lognormal
  - weibull
  - pareto
  - uniform
  - mixture
  - few_point
  - empirical
  unsimulated_tests: 4000
  formulas: {}
  regressor: gaussian_process
  surface_quantile:
    layers:
    - - 96
      - 64
      - 32
    penalties:
    - 1.0e-05
    folds: 4
    epochs: 650
    rows: 50000
  search:
    terms: 0
    figures:
    - mean
    variables: []
    start: null
audit:
  gates:
    p95_error:
      kemper_mandjes: 0.1
      thomasian: 0.05
      surrogate: 0.005
      surface: 0.01
      network_surrogate: 0.01
      sweep_surrogate: 0.1
    worst_error:
      kemper_mandjes: 0.2
      thomasian: 0.1
      network_surrogate: 0.02
      surrogate: 0.015
    p95_quantile_error:
      surrogate: 0.007
      network_surrogate: 0.015
      surface: 0.01
    worst_tail_miss:
      surrogate: 0.02
      network_surrogate: 0.02
    max_bias:
      surrogate: 0.002
      network_surrogate: 0.005
    default_error: 0.05
    default_quantile_error: 0.1
    slack: 3.0
    max_too_noisy: 0.1
    min_coverage: 0.9
    max_outside_bounds: 0.0
    min_converged: 0.95
    max_refit_drift: 0.001
    max_declined: 0.02
    max_other_declined: 0.1
executor:
  backend: local
  workers: null
  address: null
  wait_seconds: 3600.0
limits:
  points: 100000
  k: 4096
  tasks_per_point: 1000000000000.0
