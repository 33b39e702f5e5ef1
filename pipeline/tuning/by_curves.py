"""Tuning with no system to start from: the weighed curves, and a call graph that is matched to them."""

import numpy as np

from ...models.calibration.measured import capacity
from ...models.measurements.load_tests.runs import Figure, Run
from ...models.systems.binding import CLIENTS, RATE, Curve, Level
from ..fitted_systems.corrections import corrections, least_factors
from ..fitted_systems.figure_checks import Check
from .default_graph import LOADS, graphs_for
from .misfit import Misfit
from .outcome import FEWEST_FOR_FORECAST, Found, Number
from .rows import Rows
from .traps import Screened
from .weighing import Weighed, at_open_arrivals

# Rows of one kind make a curve of their own if they are at so many loads.
FEWEST_LOADS = 2
# The graph is run at no more numbers of clients than the first, for this many times a rough run's tasks.
CLIENT_COUNTS, EFFORT = 6, 8
# With nothing but a mean or one quantile, the work may have any of these SCVs.
UNTOLD_SCVS = (0.05, 3.0)
# A forecast of an overload stands for a figure this many times too high.
OVERLOADED = 10


def by_curves(test: Screened, unit: str, seed: int) -> Found:
    kinds = Rows.by_kind(test.steady)
    kinds = [rows for rows in kinds if len(rows.loads) >= FEWEST_LOADS] or kinds
    weighed = [Weighed.of(rows, test.capacity, test.think, seed) for rows in kinds]
    curves = {each.rows.axis: each.curve() for each in weighed}
    open_curve = curves[RATE] if RATE in curves else at_open_arrivals(curves[CLIENTS], test.think)
    curves.setdefault(RATE, open_curve)
    main = kinds[0]
    levels = list(main.values)

    likely, fast, slow = (graphs_for(open_curve, row, levels) for row in range(3))
    best = likely[0]
    likely, fast, slow = (
        [each for each in own if each.limit == best.limit] or [own[0]._replace(limit=best.limit)]
        for own in (likely, fast, slow)
    )
    others = [fast[0], slow[0], *(best._replace(scv=scv) for scv in UNTOLD_SCVS * (len(levels) == 1))]
    allowed = [each.numbers for each in (*likely, *fast, *slow, *others)]
    fitted = {
        axis: Number(value, min(each[axis] for each in allowed), max(each[axis] for each in allowed))
        for axis, value in best.numbers.items()
    }
    rate = main.loads[-1] if main.axis == RATE else capacity(open_curve) / 2
    system = best.system(rate, min(run.failed for run in test.steady), unit)
    misfit = Misfit(system, test, seed)
    return Found(
        system,
        fitted,
        [each.numbers for each in others],
        {run: _along(curves.get(CLIENTS if run.clients else RATE), run) for run in test.steady},
        _forecast(main, test.think, seed),
        bool(test.saturated) or weighed[0].shows_rise(),
        tuple(each for curve in curves.values() for each in _corrections(misfit, curve, kinds[-1])),
        tuple(curves.values()),
    )


def _along(curve: Curve | None, run: Run) -> np.ndarray:
    has = curve.figures if curve else {}
    return np.array(
        [curve.at(run.load, each.level)[0] if curve and each.level in has else np.nan for each in run.figures]
    )


def _forecast(rows: Rows, think: float, seed: int) -> tuple[Check, ...]:
    """Of the busiest load. What chance explains is the reach of the forecast's band on that side."""
    if len(rows.loads) < FEWEST_FOR_FORECAST:
        return ()
    lighter = Rows.of([run for runs in rows.runs[:-1] for run in runs])
    curve, checks = Weighed.of(lighter, (0.0, np.inf), think, seed).curve(), []
    for level in lighter.values:
        if np.isfinite(observed := float(rows.values[level][-1])):
            middle, low, high = np.minimum(curve.at(rows.loads[-1], level), OVERLOADED * observed).tolist()
            reach = high - middle if observed > middle else middle - low
            checks.append(Check(Figure(level, observed).name, observed, middle, reach / observed))
    return tuple(checks)


def _corrections(misfit: Misfit, curve: Curve, rows: Rows) -> tuple[Curve, ...]:
    """From the graph's figures to the curve's, so that a change to the graph starts from what was measured."""
    levels: list[Level] = list(curve.figures)
    figures = tuple(Figure(level, float(curve.figures[level][0, 0])) for level in levels)
    loads = (
        capacity(curve) * LOADS
        if curve.axis == RATE
        else np.unique(np.geomspace(rows.loads[0], rows.loads[-1], CLIENT_COUNTS).round())
    )
    runs = [
        Run(0, load, None, None, figures) if curve.axis == RATE else Run(0, None, int(load), None, figures)
        for load in loads.tolist()
    ]
    modelled = misfit.modelled({}, runs, EFFORT).values.reshape(len(runs), -1).T
    factors = {
        level: least_factors(curve.at(loads, level)[0], own, 0) for level, own in zip(levels, modelled, strict=True)
    }
    return corrections(curve.axis, loads, factors)
