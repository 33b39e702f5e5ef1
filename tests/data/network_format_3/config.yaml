name: network
out: n3
stages:
- design
- simulate
- fit
- audit
seed: 1
dry_run: false
system: example:diamond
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
  rho:
  - 0.3
  - 0.6
  scv:
  - 1.0
  - 2.0
  beta: null
  arrival_scv: null
  family:
  - two_moment
  points: 256
  table: null
  laws: []
  shapes: 0
  hard_shapes: 0
  network_points: 48
  papers: false
  held_out: 0.25
  validation: 0.25
  adaptive:
    rounds: 0
    budget_tasks: 10000000000.0
    candidates: 500
  vary: {}
  reading: {}
  network_held_out: 0
  test_draw: 0
simulation:
  precision: 0.02
  typical_tasks: 2000000.0
  quiet_precision: null
  held_out_effort: 1.0
  network_effort: 1.0
  max_tasks: 20000000000.0
  quantiles:
  - 0.5
  - 0.99
  network_held_out_effort: 1.0
fit:
  models:
  - network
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
  formulas:
    own: lower*r1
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
      sweep_surrogate: 0.1
    worst_error:
      kemper_mandjes: 0.2
      thomasian: 0.1
      network_surrogate: 0.03
    p95_quantile_error:
      surrogate: 0.05
      network_surrogate: 0.04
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
