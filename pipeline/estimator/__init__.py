"""The fits as a scikit-learn estimator, over a table of systems."""
