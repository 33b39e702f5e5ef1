# A Latin hypercube within each axis's range.
defaults: [grid, _self_]

method: lhs
held_out: 0.15
validation: 0.15
