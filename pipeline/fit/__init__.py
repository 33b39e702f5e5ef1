"""The fit stage: from simulations to predictors."""
