# @package _global_
# Any numbers of any system: give system=FILE, and ranges such as '+design.vary.rho=[0.2,0.9]'.
defaults:
  - override /design: sweep

name: sweep
simulation:
  precision: 0.02
  typical_tasks: 3.0e+7
  max_tasks: 2.0e+9
fit:
  models: [sweep_surrogate]
audit:
  gates:
    p95_error: {sweep_surrogate: 0.02}
    p95_quantile_error: {sweep_surrogate: 0.05}
