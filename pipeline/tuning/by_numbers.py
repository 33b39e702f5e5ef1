"""Tuning a system that the user describes: its free numbers are fitted by least squares."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...models.common import checks
from ...models.common.errors import InputError
from ...models.systems import parameters
from ...models.systems.binding import Curve
from ...models.systems.clients import Clients
from ...models.systems.kinds import System
from ..common.progress import working
from ..fitted_systems.corrections import corrections, least_factors
from ..fitted_systems.figure_checks import Check
from ..fitted_systems.findings import Findings, counted
from . import free_numbers, intervals
from .fitting import FINAL_EFFORT, Fitter, scaled
from .free_numbers import Free
from .misfit import Misfit
from .outcome import FEWEST_FOR_FORECAST, Found, Values, rounded
from .rows import Rows
from .traps import Screened, throughput_of

# The rows show a limit if the busiest of them takes this share of what the servers can do.
SHOWS_LIMIT = 0.3
# A model is left as it is where it is within so many standard errors of a row.
NOISE_ERRORS = 1.5


def by_numbers(base: System, test: Screened, free: Any, seed: int, findings: Findings) -> Found:
    misfit = Misfit(base, test, seed)
    numbers, start = _start(misfit, free)
    with working(lambda: f"Fitting: {misfit.trials:,} trials so far"):
        fitter = Fitter(misfit, numbers, test.steady, start)
        fits = fitter.fits()
        fitted, alternatives = intervals.left_open(fitter, fits)
        forecast = _forecast(fitter, fits.best.values)
        modelled = {run: misfit.modelled(fits.best.values, [run], FINAL_EFFORT).values for run in test.steady}
    unknown_numbers, confounded = intervals.untold(fitter, fits)
    if unknown_numbers:
        findings.warn(
            f"The rows hardly tell {checks.joined(unknown_numbers)}; give what you know, and leave it out of --free."
        )
    for first, second in confounded:
        findings.warn(f"The rows cannot tell {first} and {second} apart: a change in one is made up by the other.")
    values, busiest = rounded(fits.best.values), max(throughput_of(run, test.think) for run in test.steady)
    return Found(
        _tuned(misfit, values),
        fitted,
        alternatives,
        modelled,
        forecast,
        bool(test.saturated) or busiest >= SHOWS_LIMIT * misfit.capacity(values),
        tuple(each for rows in Rows.by_kind(test.steady) for each in _corrections(rows, modelled)),
        confounded=tuple(confounded),
    )


def _corrections(rows: Rows, modelled: dict[Any, np.ndarray]) -> Sequence[Curve]:
    factors = {}
    for level, measured in rows.values.items():
        own = [
            next(
                (
                    value
                    for run in runs
                    for each, value in zip(run.figures, modelled[run], strict=True)
                    if each.level == level
                ),
                np.nan,
            )
            for runs in rows.runs
        ]
        factors[level] = least_factors(measured, np.array(own), NOISE_ERRORS * rows.errors[level])
    return corrections(rows.axis, rows.loads, factors)


def _forecast(fitter: Fitter, start: Values) -> tuple[Check, ...]:
    """The busiest run's figures, from a fit to the others."""
    *lighter, busiest = fitter.runs
    if len(fitter.runs) < FEWEST_FOR_FORECAST or sum(len(run.figures) for run in lighter) < len(fitter.free.names):
        return ()
    others = Fitter(fitter.misfit.without_saturation(), fitter.free, lighter, start)
    fits = others.fits(is_final=False)
    modelled = fitter.misfit.modelled(fits.best.values, [busiest], FINAL_EFFORT).values.tolist()
    own = zip(busiest.figures, modelled, intervals.chances(others, fits, busiest).tolist(), strict=True)
    return tuple(Check(figure.name, figure.value, value, chance) for figure, value, chance in own)


def _start(misfit: Misfit, free: Any) -> tuple[Free, Values]:
    base, runs = misfit.base, misfit.test.steady
    if not (axes := [] if free is None else free_numbers.named(free, base)):
        axes = free_numbers.supported(base, runs)
    if len(axes) > (figures := sum(len(run.figures) for run in runs)):
        raise InputError(
            f"{len(axes)} free numbers cannot be fitted to {counted(figures, 'steady figure')}; free fewer."
        )
    if "think" in axes and not any(run.clients for run in runs):
        raise InputError("think cannot be free, since no row has clients.")
    typical = runs[0].figures[0].value
    in_flight = max(throughput_of(run, misfit.test.think) * run.figures[0].value for run in runs)
    numbers = free_numbers.free_of(axes, typical, in_flight)
    start = free_numbers.first_values(base, numbers, typical, in_flight)
    start |= {"think": misfit.test.think} if "think" in axes and misfit.test.think else {}
    misfit.capacity(start)  # so that a number which this system cannot vary is refused by name
    # The system's own times may be mere placeholders, so they are first brought near a lone job's.
    lone = dataclasses.replace(runs[0], rate=None, clients=1, think=0.0)
    return numbers, scaled(start, numbers, 0.9 * typical / float(misfit.modelled(start, [lone]).values[0]))


def _tuned(misfit: Misfit, values: Values) -> System:
    """With the arrivals of the busiest row of its own kind. Open ones with no such row come at half the top rate."""
    steady, is_closed = misfit.test.steady, isinstance(misfit.base.arrival, Clients)
    if own := [run for run in steady if bool(run.clients) == is_closed]:
        run = own[-1]
    elif is_closed:
        return parameters.varied(misfit.base, values)
    else:
        run = dataclasses.replace(steady[-1], clients=None, rate=throughput_of(steady[-1], misfit.test.think) / 2)
    rate = run.rate and min(run.rate, 0.98 * misfit.capacity(values))
    return misfit.system_at(values, dataclasses.replace(run, rate=rate))
