# Errors are relative, on held-out points, beyond twice the simulation's standard error.
gates:
  p95_error:
    kemper_mandjes: 0.1
    thomasian: 0.05
    surrogate: 0.03
    surface: 0.05
    network_surrogate: 0.01
  worst_error:
    kemper_mandjes: 0.2
    thomasian: 0.1
    network_surrogate: 0.03
  min_coverage: 0.85  # of each calibrated predictor's 95% intervals
  max_outside_bounds: 0.0  # share of simulations, and of the surrogate's means, outside the bounds
  min_converged: 0.95
  max_refit_drift: 0.001  # between a regression's saved coefficients and a refit on its training rows
