"""Predictors that other installed packages offer to the command line."""

from importlib import metadata

from ...models.calibration.calibration import Calibration
from ..common.terminal import warn

GROUP = "forkcal.predictors"


def with_installed(calibration: Calibration) -> Calibration:
    """The calibration with each entry point's predictor. One that cannot be loaded is named, and stops nothing."""
    for entry in metadata.entry_points(group=GROUP):
        try:
            calibration = calibration.with_predictors(entry.load())
        except Exception as error:
            warn(f"The predictor of the entry point {entry.name} ({entry.value}) was left out: {error}")
    return calibration
