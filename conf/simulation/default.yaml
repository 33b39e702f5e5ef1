precision: 0.003  # half-width of a mean's 95% interval, over the mean
# If set, each point spends a budget near this one, larger for harder points, and precision only says
# which points count as converged.
typical_tasks: null
quiet_precision: null  # if set too, a pilot run measures how hard a point is, and none goes on past this
held_out_effort: 1  # validation and test points get this many times the budget
network_effort: 1  # and a network's points at least this many times
network_held_out_effort: 1  # and its validation and test points
max_tasks: 2.0e+10  # for one point
quantiles: [0.5, 0.75, 0.9, 0.95, 0.99, 0.999]
