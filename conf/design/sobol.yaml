# A scrambled Sobol sequence within each axis's range.
defaults: [grid, _self_]

method: sobol
held_out: 0.15
validation: 0.15
