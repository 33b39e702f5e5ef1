"""The predictors that need no fit and are proven: exact results and bounds."""
