"""What opens the predictors that were saved in earlier formats. Nothing else uses it."""
