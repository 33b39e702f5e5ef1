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
  help:
    app_name: forkcal calibrate
    template: |
      Usage: forkcal calibrate [experiment=NAME|FILE] [out=DIR] [KEY=VALUE]... [--multirun] [--cfg job]

      Design, simulate, fit and audit. The same command resumes an interrupted run.
      --service-file, --arrival-file and the reader's flags work as in forkcal predict.

      == Config groups (GROUP=CHOICE) ==

      $APP_CONFIG_GROUPS
      == Config (KEY=VALUE) ==

      $CONFIG
