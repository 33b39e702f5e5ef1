"""A regression's coefficients, named, and what it was fitted for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from .fitted import Regression

if TYPE_CHECKING:
    import pandas as pd

# The columns of the table that say what a fit is for.
SUBJECTS = {"k": "Int64", "rho": "Float64", "beta": "Float64", "arrival_scv": "Float64", "service": "string"}


@dataclass(frozen=True)
class Fit:
    """``half_widths`` are those of the 95% intervals, and ``subject`` has some of the keys in ``SUBJECTS``."""

    names: Sequence[str]
    values: Sequence[float]
    stderr: Sequence[float]
    half_widths: Sequence[float]
    unidentified: Sequence[bool]
    subject: Mapping[str, float | str]

    @classmethod
    def of(cls, fit: Regression, names: Sequence[str], subject: Mapping[str, float | str]) -> Self:
        subject = {**subject, **(fit.arrivals or {"arrival_scv": 1.0})}
        return cls(
            names[: len(fit.coefficients)], fit.coefficients, fit.stderr, fit.half_widths, fit.unidentified, subject
        )


def coefficient_table(fits: Mapping[str, Sequence[Fit]]) -> "pd.DataFrame":
    """A row for each coefficient of each predictor's fits."""
    import pandas as pd

    rows = [
        {"predictor": predictor, "name": name, "value": value, "stderr": stderr}
        | {"low": value - half_width, "high": value + half_width, "identified": not unidentified, **fit.subject}
        for predictor, own in fits.items()
        for fit in own
        for name, value, stderr, half_width, unidentified in zip(
            fit.names, fit.values, fit.stderr, fit.half_widths, fit.unidentified, strict=True
        )
    ]
    columns = ["predictor", "name", "value", "stderr", "low", "high", "identified", *SUBJECTS]
    return pd.DataFrame(rows, columns=columns).astype(SUBJECTS)
