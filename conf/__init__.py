"""Hydra config groups, read as ``pkg://forkcal.conf``."""
