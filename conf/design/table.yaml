# The rows of design.table: k, rho, scv, and optionally beta or arrival_scv, and family.
defaults: [grid, _self_]

method: table
held_out: 0.15
validation: 0.15
