# A model is skipped, with a note, if the design has no points for it.
models: [kemper_mandjes, thomasian, surrogate, surface, network, sweep_surrogate]
weighted: false  # the papers' regressions and the formulas: ordinary, or weighted by each point's own error
formulas: {}  # your own, by name, such as my_rule: r1 * (a + b * h_k)
search: {terms: 0, figures: [mean], variables: [], start: null}  # with terms, it finds a formula of up to so many
regressor: gaussian_process  # of sweep_surrogate; or polynomial, neural_network, or auto to compare them

# Neural committees. Grouped cross-validation picks the layers and penalty; its folds are the members.
mean: {layers: [[48, 48]], penalties: [0.001], folds: 3, epochs: 600, rows: 60000}
quantile: {layers: [[48, 48]], penalties: [0.001], folds: 2, epochs: 200, rows: 30000}
surface: {layers: [[48, 48]], penalties: [0.00001], folds: 2, epochs: 600, rows: 30000}
surface_quantile: {layers: [[48, 48]], penalties: [0.00001], folds: 2, epochs: 200, rows: 30000}
surface_systems: 400  # of each service family, at which the surrogate teaches the surface
unsimulated_tests: 0  # further test systems, on which the share that the surrogate declines is counted
leave_out: []  # service families to refit the surrogate without, to measure it on unseen shapes
