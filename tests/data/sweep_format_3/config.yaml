name: sweep
out: f3
stages:
- design
- simulate
- fit
- audit
seed: 1
dry_run: false
system: '{k: 2, arrival: {family: exponential, rate: 100/s}, service: {family: lognormal,
  mean: 5ms, scv: 1}, cancel: true, replicas: 2, hedge_after: 20ms, timeout: 40ms}'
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
  method: sweep
  k:
  - 2
  - 4
  - 8
  - 16
  rho:
  - 0.1
  - 0.3
  - 0.5
  - 0.7
  - 0.9
  scv:
  - 0.25
  - 0.5
  - 1.0
  - 2.0
  - 4.0
  - 16.0
  beta: null
  arrival_scv: null
  family:
  - two_moment
  points: 14
  table: null
  laws: []
  shapes: 0
  hard_shapes: 0
  network_points: 360
  papers: false
  held_out: 0.2
  validation: 0.2
  adaptive:
    rounds: 0
    budget_tasks: 10000000000.0
    candidates: 500
  vary:
    rate:
    - 50/s
    - 200/s
    hedge_after:
    - 4ms
    - 30ms
  reading: {}
  network_held_out: 0
  test_draw: 0
simulation:
  precision: 0.02
  typical_tasks: 1000000.0
  quiet_precision: null
  held_out_effort: 1.0
  network_effort: 1.0
  max_tasks: 2000000000.0
  quantiles:
  - 0.99
  network_held_out_effort: 1.0
fit:
  models:
  - sweep_surrogate
  weighted: false
  mean:
    layers:
    - - 48
      - 48
    penalties:
    - 0.001
    folds: 3
    epochs: 600
    rows: 60000
  quantile:
    layers:
    - - 48
      - 48
    penalties:
    - 0.001
    folds: 2
    epochs: 200
    rows: 30000
  surface:
    layers:
    - - 48
      - 48
    penalties:
    - 1.0e-05
    folds: 2
    epochs: 600
    rows: 30000
  surface_systems: 400
  leave_out: []
  unsimulated_tests: 0
  formulas: {}
  regressor: gaussian_process
  surface_quantile:
    layers:
    - - 48
      - 48
    penalties:
    - 1.0e-05
    folds: 2
    epochs: 200
    rows: 30000
audit:
  gates:
    p95_error:
      kemper_mandjes: 0.1
      thomasian: 0.05
      surrogate: 0.03
      surface: 0.05
      network_surrogate: 0.01
      sweep_surrogate: 0.02
    worst_error:
      kemper_mandjes: 0.2
      thomasian: 0.1
      network_surrogate: 0.03
    p95_quantile_error:
      surrogate: 0.05
      network_surrogate: 0.04
      sweep_surrogate: 0.05
    worst_tail_miss: {}
    max_bias:
      surrogate: 0.01
      network_surrogate: 0.01
    default_error: 0.05
    default_quantile_error: 0.1
    slack: 3.0
    max_too_noisy: null
    min_coverage: 0.85
    max_outside_bounds: 0.0
    min_converged: 0.95
    max_refit_drift: 0.001
    max_declined: null
    max_other_declined: null
executor:
  backend: local
  workers: null
  address: null
  wait_seconds: 3600.0
limits:
  points: 100000
  k: 4096
  tasks_per_point: 1000000000000.0
