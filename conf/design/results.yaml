# The results in design.table, measured or simulated elsewhere. They are fitted and audited, and nothing is simulated.
defaults: [grid, _self_]

method: results
held_out: 0.2
validation: 0.15
