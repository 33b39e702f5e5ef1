"""Capacity plans: searches for the rate or the count at which a calibration's prediction just meets a target."""
