"""A regression's coefficients, named, and what it was fitted for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from .fitted import Regression

if TYPE_CHECKING:
    import pandas as pd

# The columns of the table that say what a fit is for.
SUBJECTS = {"k": "Int64", "rho": "Float64", "beta": "Float64", "arrival_scv": "Float64", "service": "string"}
SUBJECTS |= {"ks": "string", "figure": "string"}


@dataclass(frozen=True)
class Fit:
    """``formula`` gives the mean from the coefficients, and ``subject`` has some of the keys in ``SUBJECTS``."""

    formula: str
    names: Sequence[str]
    values: Sequence[float]
    stderr: Sequence[float]
    intervals: Sequence[tuple[float | None, float | None]]
    unidentified: Sequence[bool]
    subject: Mapping[str, float | str]

    @property
    def figure(self) -> str:
        return str(self.subject.get("figure", "mean"))

    @classmethod
    def of(cls, fit: Regression, formula: str, names: Sequence[str], subject: Mapping[str, Any]) -> Self:
        names = names[: len(fit.coefficients)]
        return cls(formula, names, fit.coefficients, fit.stderr, fit.intervals, fit.unidentified, subject)


def coefficient_table(fits: Mapping[str, Sequence[Fit]]) -> "pd.DataFrame":
    """A row for each coefficient of each predictor's fits."""
    import pandas as pd

    rows = [
        {"predictor": predictor, "name": name, "value": value, "stderr": stderr}
        | {"low": -math.inf if low is None else low, "high": math.inf if high is None else high}
        | {"identified": not unidentified, **fit.subject, "formula": fit.formula}
        for predictor, own in fits.items()
        for fit in own
        for name, value, stderr, (low, high), unidentified in zip(
            fit.names, fit.values, fit.stderr, fit.intervals, fit.unidentified, strict=True
        )
    ]
    columns = ["predictor", "name", "value", "stderr", "low", "high", "identified", *SUBJECTS, "formula"]
    return pd.DataFrame(rows, columns=columns).astype(SUBJECTS)
