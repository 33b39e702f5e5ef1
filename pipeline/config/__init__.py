"""A calibration's settings: their schema and checks, and composing them with Hydra."""
