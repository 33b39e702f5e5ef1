# Every combination of the axes trains; random points between them are held out.
method: grid
k: [2, 4, 8, 16]
rho: [0.1, 0.3, 0.5, 0.7, 0.9]
scv: [0.25, 0.5, 1, 2, 4, 16]
beta: null  # give beta or arrival_scv; with neither, arrivals are Poisson
arrival_scv: null
family: [two_moment]
points: 256  # for sobol and lhs
table: null
reading: {}  # the reader's options for that table: decimal, encoding, sheet, delimiter, records
laws: []  # service laws for Thomasian's fits: the paper's names, or mappings
shapes: 0  # randomly shaped systems over the surrogate's whole domain
hard_shapes: 0  # more of them, of the kinds that it learns last
test_draw: 0  # another number draws the shapes' and the network's test systems afresh, and leaves the others
network_points: 360  # with system=FILE
network_held_out: 0  # further validation runs of it, and as many test runs
vary: {}  # with system=FILE, any of its numbers and their ranges
papers: false
held_out: 0.25  # reports the errors
validation: 0.25  # sets the intervals
adaptive:
  rounds: 0
  budget_tasks: 1.0e+10
  candidates: 500
