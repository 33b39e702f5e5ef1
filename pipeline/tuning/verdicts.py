"""Whether a tuned system can be believed: how it matches the rows, and how it forecasts the busiest."""

import numpy as np
import pandas as pd

from ...models.common.units import rate_text
from ...models.measurements.load_tests.runs import Run
from ...models.systems.evidence import Logged
from ..fitted_systems.figure_checks import misses, tolerance
from .outcome import FEWEST_FOR_FORECAST, Found
from .rows import error_of
from .traps import Screened, throughput_of

# A model cannot fit if it misses a figure by this many times a forecast's tolerance, and this many standard errors.
TOLERANCES, ERRORS = 2, 3


def compared(test: Screened, found: Found) -> pd.DataFrame:
    """A row for each figure of each run. Those past saturation have no modelled one."""
    rows, foretold = [], {check.name: check.modelled for check in found.forecast}
    is_closed = all(run.clients for run in test.steady)
    busiest = [run for run in test.steady if is_closed or not (found.curves and run.clients)][-1]
    for run in *test.steady, *test.saturated:
        modelled = found.modelled.get(run, np.full(len(run.figures), np.nan))
        rows += [
            {
                "row": run.row,
                "clients": run.clients or np.nan,
                "throughput": throughput_of(run, test.think),
                "is_steady": run in found.modelled,
                "figure": figure.name,
                "measured": figure.value,
                "modelled": value,
                "error": value / figure.value - 1,
                "stderr": error_of(figure, run, test.steady[0]),
                "forecast": foretold.get(figure.name, np.nan) if run is busiest else np.nan,
            }
            for figure, value in zip(run.figures, modelled, strict=True)
        ]
    return pd.DataFrame(rows)


def verdict(rows: pd.DataFrame, found: Found, unit: str | None) -> tuple[bool | None, str]:
    steady, forecast = rows[rows["modelled"].notna()], found.forecast
    allowed = np.maximum(TOLERANCES * steady["figure"].map(tolerance), ERRORS * steady["stderr"])
    worst = steady.iloc[int(np.argmax(np.abs(np.log1p(steady["error"])) / np.log1p(allowed)))]
    # Curves follow the rows, so what they miss is the rows' own scatter.
    if not found.curves and (np.abs(np.log1p(steady["error"])) > np.log1p(allowed)).any():
        side = "high" if worst["error"] > 0 else "low"
        return False, (
            f"The model cannot fit the load test: at best its {worst['figure']} for row {worst['row']} is "
            f"{abs(worst['error']):.0%} too {side}. Free other numbers, or give another system."
        )
    match = "follows the rows" if found.curves else f"matches the rows within {steady['error'].abs().max():.1%}"
    if not forecast:
        return None, f"The model {match}, but its forecast is untested: that takes {FEWEST_FOR_FORECAST} steady loads."
    last = rows[rows["forecast"].notna()].iloc[0]
    load = rate_text(last["throughput"], unit) if np.isnan(last["clients"]) else f"{last['clients']:,.0f} clients"
    step = f"fitted without the row at {load}"
    if any(check.fails for check in forecast):
        return False, f"The forecast failed, so the model does not hold across loads: {step}, {misses(forecast)}."
    worst_miss = max(abs(check.error) for check in forecast)
    if found.curves:
        return True, f"The forecast holds: {step}, the model is up to {worst_miss:.0%} off, within its 95% band."
    if any(abs(check.error) > TOLERANCES * tolerance(check.name) for check in forecast):
        return (
            None,
            f"The rows are too few to tell whether the forecast holds: {step}, it is {worst_miss:.0%} off.",
        )
    return True, f"The forecast holds: {step}, the model foretells it within {worst_miss:.1%}."


def logged(run: Run, think: float) -> Logged:
    def rounded(value: float) -> float:
        return float(f"{value:.6g}")

    quantiles = tuple((figure.level, rounded(figure.value)) for figure in run.figures if figure.level)
    rate = run.rate or throughput_of(run, think)
    return Logged(rounded(rate), run.mean and rounded(run.mean), quantiles, run.clients, rounded(run.failed))
