"""From a run's counts of long jobs and tasks to quantiles and shares, with their intervals."""
