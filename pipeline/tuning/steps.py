"""``tune``: the steps from a load test to a fitted system, in order."""

import dataclasses
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ...models.common import checks
from ...models.common.documents import PathLike
from ...models.common.errors import InputError
from ...models.common.html import html
from ...models.distributions.families import Exponential, LogNormal
from ...models.measurements.load_tests import LoadTest, read_load_test
from ...models.measurements.options import Options
from ...models.measurements.system_files import SystemParser
from ...models.systems import parameters
from ...models.systems.clients import Clients
from ...models.systems.evidence import LOAD_TEST, Evidence
from ...models.systems.fork_join import ForkJoin
from ...models.systems.keys import UNLIMITED
from ...models.systems.kinds import System, check_system
from ..common.progress import working
from ..fitted_systems.data_tables import table_bytes
from ..fitted_systems.figure_checks import Check
from ..fitted_systems.findings import Findings, counted, handy_unit
from ..fitted_systems.saving import Destination
from . import free_numbers, intervals, verdicts
from .fitting import Fitter, Values, scaled
from .free_numbers import Free
from .intervals import Number
from .misfit import Misfit
from .traps import Screened, screened, throughput_of
from .tuned_file import tuned_text

READER_OPTIONS = ("where", "unit", "decimal", "encoding", "sheet", "delimiter", "records")
# The rows show a limit if the busiest of them takes this share of what the servers can do.
SHOWS_LIMIT = 0.3


@dataclass(frozen=True, eq=False)
class Tuning:
    """A system whose free numbers were fitted to a load test.

    Attributes:
        system: The fitted system, with its evidence.
        fitted: Maps each free number's name to its ``value``, and the ``low`` and ``high`` of its 95% interval.
        holds: Whether it fits the rows, and foretells the busiest from the others. ``None`` if it fits, but there are
            too few rows to tell.
        verdict: The same as a sentence.
        rows: A DataFrame with a row for each measured figure, and the ``modelled`` one beside it.
        forecast: For each figure of the busiest row: ``name``, ``observed``, ``modelled``, ``error`` and ``chance``.
        confounded: The pairs of numbers that the rows cannot tell apart.
        warnings: All that was decided or is uncertain.
        files: What was written.

    Example:
        >>> import pandas as pd
        >>> from forkcal.pipeline import tune
        >>> tune(None, pd.DataFrame({"rate": [20, 60], "mean": [12.5, 25]}), unit="ms").holds is None
        True
    """

    system: System = field(repr=False)
    fitted: Mapping[str, Number]
    holds: bool | None
    verdict: str
    rows: pd.DataFrame = field(repr=False)
    forecast: tuple[Check, ...] = field(repr=False)
    confounded: tuple[tuple[str, str], ...]
    warnings: tuple[str, ...]
    files: tuple[Path, ...] = ()

    def _repr_html_(self) -> str:
        rows = [[name, *number] for name, number in self.fitted.items()]
        return html(self.verdict, ["number", "fitted", "from", "to"], rows, self.warnings)


def tune(
    system: System | PathLike | None,
    measured: PathLike | pd.DataFrame,
    free: str | Sequence[str] | None = None,
    out: PathLike | None = None,
    *,
    force: bool = False,
    seed: int = 1,
    **reading: Any,
) -> Tuning:
    """Fit a system's unknown numbers to a load test.

    Args:
        system: A system, or its file. With ``None``, one stage whose jobs contend with each other.
        measured: A file or a DataFrame with a row for each run: its ``rate`` or ``clients``, and any of ``mean`` and
            quantiles such as ``p99``.
        free: The numbers to fit, by their names in a sweep. By default, those that the rows can support.
        out: A YAML file for the fitted system, which gets a plot beside it. Without it nothing is written.
        force: Writes over files that were edited, or that ``tune`` did not write.
        seed: The same seed gives the same result.
        reading: ``read_sample``'s options for the file's format, such as ``unit`` and ``where``.

    Returns:
        A ``Tuning``; read its ``verdict`` and ``warnings``.

    Example:
        >>> import pandas as pd
        >>> from forkcal.pipeline import tune
        >>> found = tune(None, pd.DataFrame({"rate": [20, 50, 60], "mean": [12.5, 20, 25]}), unit="ms")
        >>> round(found.system.service.mean), round(found.system.contention, 1)
        (10, 1.0)
    """
    if unknown := reading.keys() - set(READER_OPTIONS):
        raise checks.unknown("keyword", min(unknown), READER_OPTIONS)
    if not isinstance(measured, str | os.PathLike | pd.DataFrame):
        raise InputError(f"measured must be a file or a DataFrame, not {checks.shown(measured)}.")
    inputs = [Path(each).expanduser() for each in (system, measured) if isinstance(each, str | os.PathLike)]
    destination = None if out is None else Destination(out, "tune", inputs, force)
    given, notes = _given(system)
    test = read_load_test(measured, Options.checked(reading), given.unit if given else None)
    shown_unit = test.given_unit or handy_unit(test.runs[0].figures[0].value if test.runs else 1, test.unit)
    findings = Findings(test.unit, shown_unit, warnings=[*notes, *test.notes])
    clients = given.arrival if given and isinstance(given.arrival, Clients) else None
    is_think_free = free is not None and "think" in str(free).lower()
    runs = screened(test, clients.think_mean if clients and not is_think_free else None, findings)
    base = _base(given, test, runs, findings)
    misfit = Misfit(base, runs, checks.whole("seed", seed, 0, 2**64))
    numbers, start = _start(misfit, free, findings)

    with working(lambda: f"Fitting: {misfit.trials:,} trials so far"):
        fitter = Fitter(misfit, numbers, runs.steady, start)
        fits = fitter.fits()
        fitted, alternatives = intervals.left_open(fitter, fits)
        forecast = verdicts.forecast(fitter, fits.best.values)
        rows = verdicts.compared(misfit, fits.best.values, forecast)
    unknown_numbers, confounded = intervals.untold(fitter, fits)
    if unknown_numbers:
        findings.warn(
            f"The rows hardly tell {checks.joined(unknown_numbers)}; give what you know, and leave it out of --free."
        )
    for first, second in confounded:
        findings.warn(f"The rows cannot tell {first} and {second} apart: a change in one is made up by the other.")
    holds, verdict = verdicts.verdict(rows, forecast, test.unit)
    values, busiest = _rounded(fits.best.values), throughput_of(runs.steady[-1], runs.think)
    evidence = Evidence(
        holds=holds,
        verdict=verdict,
        limit_seen=bool(runs.saturated) or busiest >= SHOWS_LIMIT * misfit.capacity(values),
        logged=tuple(verdicts.logged(run, runs.think) for run in runs.steady),
        shown_unit=shown_unit,
        forecast_errors=tuple((check.name, round(check.error, 3)) for check in forecast),
        fitted=tuple(values.items()),
        alternatives=tuple(tuple(_rounded(each).items()) for each in alternatives),
        source=LOAD_TEST,
    )
    if evidence.is_of_clients:
        findings.warn("Every row has fixed clients, who hide queueing, so answers for open arrivals are less sure.")
    fitted = {axis: Number(*_rounded(number._asdict()).values()) for axis, number in fitted.items()}
    tuned = dataclasses.replace(_tuned(misfit, values), evidence=evidence)
    tuning = Tuning(tuned, fitted, holds, verdict, rows, forecast, tuple(confounded), tuple(findings.warnings))
    return tuning if destination is None else _written(tuning, destination, len(test.runs))


def _given(system: Any) -> tuple[System | None, list[str]]:
    if isinstance(system, str | os.PathLike):
        parser = SystemParser.for_file(system)
        return parser.read(), parser.notes
    if system is not None:
        check_system(system)
    return system, []


def _base(given: System | None, test: LoadTest, runs: Screened, findings: Findings) -> System:
    if len({(run.rate, run.clients) for run in runs.steady}) < 2:
        kind = "steady " * bool(runs.saturated)
        raise InputError(
            f"A fit needs {kind}rows at two or more loads, since one cannot show how times grow with load."
        )
    if given:
        if test.unit and not given.unit:
            findings.warn(f"The system's times have no unit, and were taken to be in {test.unit}.")
        return dataclasses.replace(given, unit=test.unit, evidence=None)
    if not test.unit:
        raise InputError("The load test's times are bare numbers; give their unit with --unit, as in --unit ms.")
    light = runs.steady[0]
    arrival, service = Exponential(1 / throughput_of(light, runs.think)), LogNormal(light.figures[0].value, 0.5)
    return ForkJoin(1, arrival, service, unit=test.unit, concurrency=UNLIMITED)


def _start(misfit: Misfit, free: Any, findings: Findings) -> tuple[Free, Values]:
    base, runs = misfit.base, misfit.test.steady
    if not (axes := [] if free is None else free_numbers.named(free, base)):
        axes = free_numbers.supported(base, runs)
        findings.warn(f"With no --free, the rows were fitted by {checks.joined(axes, 'and')}, which they can support.")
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


def _rounded(values: Mapping[str, float]) -> Values:
    return {
        axis: value if math.isinf(value) or isinstance(value, int) else float(f"{value:.4g}")
        for axis, value in values.items()
    }


def _written(tuning: Tuning, destination: Destination, rows: int) -> Tuning:
    from .plot import picture

    text, tables = tuned_text(tuning.system, tuning.fitted, destination.path.stem)
    contents = {name: table_bytes(times) for name, times in tables.items()}
    plot = picture(tuning.rows, tuning.holds, tuning.system.unit)
    files = destination.write(f"# Tuned to a load test of {rows} rows.\n{text}", contents, plot)
    return dataclasses.replace(tuning, files=files)
