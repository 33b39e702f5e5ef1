# No points over the axes: only laws, shapes, a network or the papers' studies.
defaults: [grid, _self_]

method: none
held_out: 0.15
validation: 0.15
