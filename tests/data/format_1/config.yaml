name: format_1
out: format_1
stages:
- design
- simulate
- fit
- audit
seed: 1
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
design:
  method: grid
  k:
  - 2
  - 4
  - 8
  rho:
  - 0.2
  - 0.5
  - 0.8
  scv:
  - 0.5
  - 1.0
  - 2.0
  - 4.0
  beta: null
  arrival_scv: null
  family:
  - two_moment
  points: 256
  table: null
  laws:
  - exponential
  shapes: 100
  network_points: 34
  papers: false
  held_out: 0.03
  validation: 0.0
  adaptive:
    rounds: 0
    budget_tasks: 10000000000.0
    candidates: 500
simulation:
  precision: 0.5
  typical_tasks: 200000.0
  max_tasks: 4000000.0
  quantiles:
  - 0.5
  - 0.99
fit:
  models:
  - kemper_mandjes
  - thomasian
  - surrogate
  - surface
  - network
  weighted: false
  mean:
    layers:
    - - 4
    penalties:
    - 0.001
    folds: 2
    epochs: 60
    rows: 60000
  quantile:
    layers:
    - - 4
    penalties:
    - 0.001
    folds: 2
    epochs: 60
    rows: 30000
  surface:
    layers:
    - - 4
    penalties:
    - 1.0e-05
    folds: 2
    epochs: 60
    rows: 30000
  surface_systems: 20
  leave_out: []
audit:
  gates:
    p95_error:
      kemper_mandjes: 0.1
      thomasian: 0.05
      surrogate: 1.0
      surface: 1.0
      network_surrogate: 1.0
    worst_error:
      kemper_mandjes: 0.2
      thomasian: 0.1
      network_surrogate: 1.0
    min_coverage: 0.85
    max_outside_bounds: null
    min_converged: null
    max_refit_drift: 0.001
executor:
  backend: local
  workers: 1
  address: null
limits:
  points: 100000
  k: 4096
  tasks_per_point: 1000000000000.0
