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
  # Hydra's own text offers flags that forkcal refuses.
  hydra_help:
    template: |
      forkcal calibrate takes these flags of Hydra's:
        --multirun, -m                           Run each combination of values, as in seed=1,2,3
        --cfg job [--resolve] [--package KEY]    Print the config, and run nothing
        --info                                   Print how the config was composed
        --config-path RUN --config-name config   Start from a run folder's saved settings
        --config-dir DIR                         Look there too for choices, such as experiment/NAME.yaml
      For the overrides, see forkcal calibrate --help.
