"""The design stage: from a config to a table of points, with the held-out part fixed."""

import dataclasses
import math
from collections.abc import Iterator

import pandas as pd

from ...models.common import checks
from ...models.common.errors import InputError
from ...models.distributions.families import Distribution
from ...models.measurements.system_files import SystemParser
from ...models.systems.kinds import System, as_network, unhandled
from ..common.terminal import note, warn
from ..config.schema import Config, DataFile, Design
from .axes import axis_points, grid_size, law_points, law_points_across_arrivals, named_laws
from .network import network_points
from .papers import paper_points
from .points import FEWEST_RUNS, QUEUE, TEST, TRAIN, VALIDATION, Point, as_table
from .results import results_table
from .shapes import shape_points
from .sweep import flattened, sweep_points

FALLBACK_POINTS = 80


def design_table(config: Config) -> pd.DataFrame:
    """For ``design=results``, with the results too."""
    design = config.design
    if design.is_of_results:
        return results_table(design, config.seed, config.fit.names)
    if design.is_sweep and not config.system:
        raise InputError("A sweep varies the numbers of a system; give one with system=FILE.")
    runs = dict.fromkeys(("sobol", "lhs", "sweep"), design.points).get(design.method, 0)
    if design.method == "grid":
        runs = math.prod(len(values) for _, values in flattened(design.vary)) if design.vary else grid_size(design)
    # The count is checked before the points are made too, so that an absurd request costs nothing.
    _check_size(
        runs
        + design.shapes
        + design.hard_shapes
        + (design.network_points + 2 * design.network_held_out if config.system and not design.is_sweep else 0),
        max(design.k),
        config,
    )
    table = as_table(_points(config))
    if table.empty:
        raise InputError("The design has no points; choose design=grid, sobol, lhs or table, or give system=FILE.")
    _check_size(table["run"].nunique(), table["k"].max(), config)
    _warn_of_few_tests(table, design)
    if design.adaptive.rounds and not design.has_shapes:
        warn("design.adaptive.rounds is for design.shapes, so it is not used here; raise design.points instead.")
    return table


def _warn_of_few_tests(table: pd.DataFrame, design: Design) -> None:
    """The audit judges a network's runs apart from the others."""
    rows = table[(table["task"] == QUEUE) & table["split"].isin([TRAIN, VALIDATION, TEST])]
    for is_network, own in rows.groupby(rows["study"] == "network"):
        if design.held_out and (tests := own.loc[own["split"] == TEST, "run"].nunique()) < FEWEST_RUNS:
            key = "design.network_points" if is_network else "design.points"
            remedy = "add rows" if design.table else f"raise {key} or design.held_out"
            warn(
                f"Only {tests} runs{' of the network' * is_network} are held out, and the audit needs {FEWEST_RUNS} to "
                f"tell how far to trust a fit; {remedy}."
            )


def _check_size(points: int, k: int, config: Config) -> None:
    for what, value, key in (
        ("points in the design", points, "points"),
        ("servers (K) in one system", k, "k"),
        ("tasks for one point (simulation.max_tasks)", config.simulation.max_tasks, "tasks_per_point"),
    ):
        if value > getattr(config.limits, key):
            raise InputError(
                f"{value:,.0f} {what} is past the limit of {getattr(config.limits, key):,.0f}; "
                f"limits.{key}={value:.0f} lifts it."
            )


def _points(config: Config) -> Iterator[Point]:
    design, seed = config.design, config.seed
    service, arrival = _measured("service", config.service), _measured("arrival", config.arrival)
    system, holds_load = _system(config.system, arrival) if config.system else (None, False)
    if system and not design.is_sweep and (unfit := _beyond_a_network(system)):
        note(f"A network's fits do not cover {checks.joined(unfit)}, so the system gets a sweep over its load.")
        design = dataclasses.replace(design, method="sweep", points=FALLBACK_POINTS, held_out=0.25, validation=0.25)
    if system and design.is_sweep:
        if service:
            raise InputError("A sweep takes its service times from its system; name the file in that.")
        yield from sweep_points(system, holds_load, design, seed)
        return
    yield from axis_points(design, seed)
    laws = named_laws(design.laws)
    across = list(law_points_across_arrivals(laws | ({"measured": service} if service else {}), design, seed))
    # Held-out Poisson points would make the error between the nodes look smaller than it is.
    poisson = dataclasses.replace(design, held_out=0, validation=0) if across else design
    yield from law_points(laws, design.k, design.rho, poisson, seed)
    if service or arrival:
        measured = {"measured": service} if service else laws or named_laws(["exponential"])
        yield from law_points(measured, design.k, design.rho, design if arrival else poisson, seed, arrival)
    yield from across
    yield from shape_points(design, seed)
    if design.papers:
        yield from paper_points(design, seed)
    if system:
        yield from network_points(as_network(system), design, seed)


def _system(path: str, arrival: Distribution | None) -> tuple[System, bool]:
    """The system, and whether its file sets the load and not the rate."""
    parser = SystemParser.for_file(path)
    system = parser.read()
    warn(*parser.notes)
    if arrival:
        system = dataclasses.replace(system, arrival=arrival.scaled(system.arrival.mean / arrival.mean))
    return system, checks.lower_keys("the system", parser.mapping).get("rho") is not None


def _beyond_a_network(system: System) -> list[str]:
    local = ["local traffic"] if system.local else []
    return [*filter(None, [unhandled(system, ("slowdown",))]), *local]


def _measured(side: str, source: DataFile) -> Distribution | None:
    if not source.file:
        return None
    parser = SystemParser()
    law = parser.law(side, {key: value for key, value in dataclasses.asdict(source).items() if value is not None})
    warn(*parser.notes)
    return law
