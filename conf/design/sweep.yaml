# A Sobol sequence over the ranges in design.vary, for the one system in system=FILE.
defaults: [grid, _self_]

method: sweep
points: 240
held_out: 0.2
validation: 0.2
