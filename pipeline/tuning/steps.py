"""``tune``: the steps from a load test to a fitted system, in order."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ...models.calibration.measured import binding_for
from ...models.common import checks
from ...models.common.documents import PathLike
from ...models.common.errors import InputError
from ...models.common.html import html
from ...models.distributions.families import Exponential, LogNormal
from ...models.measurements.load_tests.reading import read_load_test
from ...models.measurements.load_tests.roles import named_roles
from ...models.measurements.load_tests.runs import LoadTest, rows_text
from ...models.measurements.options import Options
from ...models.measurements.system_files import SystemParser
from ...models.systems.clients import Clients
from ...models.systems.evidence import LOAD_TEST, Evidence
from ...models.systems.fork_join import ForkJoin
from ...models.systems.keys import UNLIMITED
from ...models.systems.kinds import System, check_system
from ..fitted_systems.data_tables import table_bytes
from ..fitted_systems.figure_checks import Check
from ..fitted_systems.findings import Findings, handy_unit
from ..fitted_systems.saving import Destination
from . import verdicts
from .by_curves import by_curves
from .by_numbers import by_numbers
from .outcome import Found, Number, rounded
from .traps import Screened, screened, throughput_of
from .tuned_file import tuned_text

READER_OPTIONS = ("where", "unit", "decimal", "encoding", "sheet", "delimiter", "records")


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
    measured: PathLike | Sequence[PathLike] | pd.DataFrame,
    free: str | Sequence[str] | None = None,
    out: PathLike | None = None,
    *,
    column: Mapping[str, str] | Sequence[str] | str = (),
    force: bool = False,
    seed: int = 1,
    **reading: Any,
) -> Tuning:
    """Fit a system's unknown numbers to a load test.

    Args:
        system: A system, or its file. With ``None``, all the curves that the rows allow are weighed, and a call
            graph of a delay and a pool is matched to them.
        measured: A file or a DataFrame with a row for each run: its ``rate`` or ``clients``, and any of ``mean`` and
            quantiles such as ``p99``. Or a folder, or a list, of files with one run or more in each.
        free: The numbers to fit, by their names in a sweep. By default, those that the rows can support.
        out: A YAML file for the fitted system, which gets a plot beside it. Without it nothing is written.
        column: Maps a role, such as ``rate`` or ``p99``, to its column, where the heading does not say it.
        force: Writes over files that were edited, or that ``tune`` did not write.
        seed: The same seed gives the same result.
        reading: ``read_sample``'s options for the file's format, such as ``unit`` and ``where``.

    Returns:
        A ``Tuning``; read its ``verdict`` and ``warnings``.

    Example:
        >>> import pandas as pd
        >>> from forkcal.pipeline import tune
        >>> rows = pd.DataFrame({"rate": [20, 50, 60], "mean": [12.5, 20, 25]})
        >>> found = tune(None, rows, "service_mean,contention", unit="ms")
        >>> round(found.system.service.mean), round(found.system.contention, 1)
        (10, 1.0)
    """
    if unknown := reading.keys() - set(READER_OPTIONS):
        raise checks.unknown("keyword", min(unknown), READER_OPTIONS)
    seed, paths = checks.whole("seed", seed, 0, 2**64), _paths(measured)
    inputs = [*paths, *([Path(system).expanduser()] if isinstance(system, str | os.PathLike) else [])]
    destination = None if out is None else Destination(out, "tune", inputs, force)
    given, notes = _given(system)
    source = measured if isinstance(measured, pd.DataFrame) else paths
    test = read_load_test(source, Options.checked(reading), named_roles(column), given.unit if given else None)
    findings = Findings(test.unit, test.given_unit, warnings=[*notes, *test.notes])
    clients = given.arrival if given and isinstance(given.arrival, Clients) else None
    is_think_free = free is not None and "think" in str(free).lower()
    runs = screened(test, clients.think_mean if clients and not is_think_free else None, findings)
    found = _found(given, test, runs, free, seed, findings)

    rows = verdicts.compared(runs, found)
    holds, verdict = verdicts.verdict(rows, found, test.unit)
    fitted = {axis: Number(*rounded(number._asdict()).values()) for axis, number in found.fitted.items()}
    think = fitted["think"].value if "think" in fitted else runs.think
    evidence = Evidence(
        holds=holds,
        verdict=verdict,
        limit_seen=found.shows_limit,
        logged=tuple(verdicts.logged(run, runs.think) for run in runs.steady),
        shown_unit=test.given_unit or handy_unit(runs.steady[0].figures[0].value, test.unit),
        forecast_errors=tuple((check.name, round(check.error, 3)) for check in found.forecast),
        fitted=tuple((axis, number.value) for axis, number in fitted.items()),
        alternatives=tuple(tuple(rounded(each).items()) for each in found.alternatives),
        source=LOAD_TEST,
        binding=binding_for(
            found.system, think=think, limits=runs.limits, corrections=found.corrections, curves=found.curves
        ),
    )
    if evidence.is_of_clients:
        findings.warn("Every row has fixed clients, who hide queueing, so answers for open arrivals are less sure.")
    tuned = dataclasses.replace(found.system, evidence=evidence)
    tuning = Tuning(tuned, fitted, holds, verdict, rows, found.forecast, found.confounded, tuple(findings.warnings))
    return tuning if destination is None else _written(tuning, destination, len(test.runs))


def _paths(measured: Any) -> list[Path]:
    if isinstance(measured, pd.DataFrame):
        return []
    given = measured if isinstance(measured, list | tuple) else [measured]
    if not (given and all(isinstance(each, str | os.PathLike) for each in given)):
        raise InputError(f"measured must be a file, a list of files or a DataFrame, not {checks.shown(measured)}.")
    return [Path(each).expanduser() for each in given]


def _given(system: Any) -> tuple[System | None, list[str]]:
    if isinstance(system, str | os.PathLike):
        parser = SystemParser.for_file(system)
        return parser.read(), parser.notes
    if system is not None:
        check_system(system)
    return system, []


def _found(given: System | None, test: LoadTest, runs: Screened, free: Any, seed: int, findings: Findings) -> Found:
    # One steady load will do if others show where the system is full.
    if len({(run.rate, run.clients) for run in runs.steady}) < (1 if runs.capacity[0] and not given else 2):
        full = f"; {rows_text(runs.saturated)} only showed it overloaded" if runs.saturated else ""
        raise InputError(f"A fit needs steady rows at two or more loads, to show how times grow with load{full}.")
    if given:
        if test.unit and not given.unit:
            findings.warn(f"The system's times have no unit, and were taken to be in {test.unit}.")
        return by_numbers(dataclasses.replace(given, unit=test.unit, evidence=None), runs, free, seed, findings)
    if not test.unit:
        raise InputError("The load test's times are bare numbers; give their unit with --unit, as in --unit ms.")
    if not free:
        return by_curves(runs, test.unit, seed)
    if "servers." in str(free):
        return by_numbers(by_curves(runs, test.unit, seed).system, runs, free, seed, findings)
    light = runs.steady[0]
    arrival, service = Exponential(1 / throughput_of(light, runs.think)), LogNormal(light.figures[0].value, 0.5)
    return by_numbers(ForkJoin(1, arrival, service, unit=test.unit, concurrency=UNLIMITED), runs, free, seed, findings)


def _written(tuning: Tuning, destination: Destination, rows: int) -> Tuning:
    from .plot import picture

    text, tables = tuned_text(tuning.system, tuning.fitted, destination.path.stem)
    contents = {name: table_bytes(times) for name, times in tables.items()}
    plot = picture(tuning.rows, tuning.holds, tuning.system)
    files = destination.write(f"# Tuned to a load test of {rows} rows.\n{text}", contents, plot)
    return dataclasses.replace(tuning, files=files)
