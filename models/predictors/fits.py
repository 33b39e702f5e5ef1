"""A regression's coefficients, named, and what it was fitted for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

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
    subject: Mapping[str, Any]

    @classmethod
    def of(cls, saved: Mapping[str, Any], names: Sequence[str], subject: Mapping[str, Any]) -> Self:
        values = saved["coefficients"]
        return cls(names[: len(values)], values, saved["stderr"], saved["half_widths"], saved["unidentified"], subject)


def arrivals_of(saved: Mapping[str, Any]) -> dict[str, float]:
    """What a saved curve or surface says of its arrivals; one that says nothing is for Poisson's."""
    return {key: saved[key] for key in ("beta", "arrival_scv") if key in saved} or {"arrival_scv": 1.0}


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
