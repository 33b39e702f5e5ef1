precision: 0.003  # half-width of a mean's 95% interval, over the mean
# If set, each point spends a budget near this one, larger for harder points, and precision only says
# which points count as converged.
typical_tasks: null
max_tasks: 2.0e+10  # for one point
quantiles: [0.5, 0.75, 0.9, 0.95, 0.99, 0.999]
