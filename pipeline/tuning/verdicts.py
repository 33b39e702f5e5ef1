"""Whether a tuned system can be believed: how it matches the rows, and how it forecasts the busiest."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...models.common.units import rate_text
from ...models.measurements.load_tests import Run
from ...models.systems.evidence import Logged
from ..fitted_systems.figure_checks import Check, misses, tolerance
from .fitting import FINAL_EFFORT, Fitter, Values
from .intervals import chances
from .misfit import Misfit
from .traps import throughput_of

FEWEST_FOR_FORECAST = 4
# A model cannot fit if it misses a figure by this many times a forecast's tolerance, and this many standard errors.
TOLERANCES, ERRORS = 2, 3


def forecast(fitter: Fitter, start: Values) -> tuple[Check, ...]:
    """The busiest run's figures, from a fit to the others. Its start changes nothing but the time that it takes."""
    *lighter, busiest = fitter.runs
    if len(fitter.runs) < FEWEST_FOR_FORECAST or sum(len(run.figures) for run in lighter) < len(fitter.free.names):
        return ()
    others = Fitter(fitter.misfit.without_saturation(), fitter.free, lighter, start)
    fits = others.fits(is_final=False)
    modelled = fitter.misfit.modelled(fits.best.values, [busiest], FINAL_EFFORT).values.tolist()
    own = zip(busiest.figures, modelled, chances(others, fits, busiest).tolist(), strict=True)
    return tuple(Check(figure.name, figure.value, value, chance) for figure, value, chance in own)


def compared(misfit: Misfit, values: Values, forecast: Sequence[Check]) -> pd.DataFrame:
    """A row for each figure of each run. Those past saturation have no modelled one."""
    test, rows = misfit.test, []
    for run in *test.steady, *test.saturated:
        is_steady, none = run in test.steady, np.full(len(run.figures), np.nan)
        modelled = misfit.modelled(values, [run], FINAL_EFFORT).values if is_steady else none
        foretold = [check.modelled for check in forecast] if forecast and run is test.steady[-1] else none
        head = run.row, run.clients or np.nan, throughput_of(run, test.think), is_steady
        own = zip(run.figures, modelled, misfit.errors([run]), foretold, strict=True)
        rows += [
            (*head, figure.name, figure.value, value, value / figure.value - 1, *rest) for figure, value, *rest in own
        ]
    columns = [
        "row",
        "clients",
        "throughput",
        "is_steady",
        "figure",
        "measured",
        "modelled",
        "error",
        "stderr",
        "forecast",
    ]
    return pd.DataFrame(rows, columns=columns)


def verdict(rows: pd.DataFrame, forecast: Sequence[Check], unit: str | None) -> tuple[bool | None, str]:
    steady = rows[rows["is_steady"]]
    allowed = np.maximum(TOLERANCES * steady["figure"].map(tolerance), ERRORS * steady["stderr"])
    worst = steady.iloc[int(np.argmax(np.abs(np.log1p(steady["error"])) / np.log1p(allowed)))]
    if (np.abs(np.log1p(steady["error"])) > np.log1p(allowed)).any():
        side = "high" if worst["error"] > 0 else "low"
        return False, (
            f"The model cannot fit the load test: at best its {worst['figure']} for row {worst['row']} is "
            f"{abs(worst['error']):.0%} too {side}. Free other numbers, or give another system."
        )
    match = f"matches the rows within {steady['error'].abs().max():.1%}"
    if not forecast:
        return None, f"The model {match}, but its forecast is untested: that takes {FEWEST_FOR_FORECAST} steady rows."
    step = f"fitted without the row at {rate_text(steady['throughput'].iloc[-1], unit)}"
    if any(check.fails for check in forecast):
        return False, f"The forecast failed, so the model does not hold across loads: {step}, {misses(forecast)}."
    worst_miss = max(abs(check.error) for check in forecast)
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
    return Logged(rounded(throughput_of(run, think)), run.mean and rounded(run.mean), quantiles, run.clients)
