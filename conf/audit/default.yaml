# Errors are relative and raw, on the held-out points that are precise enough to judge by.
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
  p95_quantile_error:  # of p99
    surrogate: 0.05
    network_surrogate: 0.04
  # For a predictor that is not listed above, on the answers that it does not call rough.
  default_error: 0.05
  default_quantile_error: 0.1
  worst_tail_miss: {}  # how far p99 may lie outside its interval
  max_bias:  # of the mean, and of each quantile
    surrogate: 0.01
    network_surrogate: 0.01
  slack: 3  # one family, or another quantile than p99, may be this many times worse
  max_too_noisy: null  # share of points
  max_declined: null  # share of points at which a surrogate gives no interval: for the mean and p99
  max_other_declined: null  # and for any other quantile
  min_coverage: 0.85  # of each calibrated predictor's 95% intervals
  max_outside_bounds: 0.0  # share of simulations, and of the surrogate's means, outside the bounds
  min_converged: 0.95
  max_refit_drift: 0.001  # between a regression's saved coefficients and a refit on its training rows
