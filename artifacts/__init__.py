"""The shipped calibration, in ``default/``."""
