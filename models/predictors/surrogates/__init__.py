"""The predictors that are learnt from simulations, with their features and the regressors that they evaluate."""
