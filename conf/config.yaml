defaults:
  - schema
  - _self_
  - design: grid
  - simulation: default
  - fit: default
  - audit: default
  - executor: local
  - experiment: quick
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

name: custom
out: artifacts/${name}
stages: [design, simulate, fit, audit]
seed: 1
dry_run: false
system: null

limits:
  points: 100000
  k: 4096
  tasks_per_point: 1.0e+12

# forkcal keeps its own run folders, so Hydra writes nothing.
hydra:
  output_subdir: null
  run: {dir: .}
  job: {chdir: false, name: forkcal}
