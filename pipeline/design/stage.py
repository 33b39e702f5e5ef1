"""The design stage: from a config to a table of points, with the held-out part fixed."""

import dataclasses
from collections.abc import Iterator

import pandas as pd

from ...models.distributions import Distribution
from ...models.errors import InputError
from ...models.networks import as_network
from ...models.parsing import SystemParser
from ...models.systems import ForkJoin
from ..config import Config, DataFile
from ..terminal import warn
from .axes import axis_points, grid_size, law_points, named_laws
from .network import network_points
from .papers import paper_points
from .points import Point, as_table
from .shapes import shape_points


def lay_out(config: Config) -> pd.DataFrame:
    design = config.design
    runs = {"grid": grid_size(design), "sobol": design.points, "lhs": design.points}.get(design.method, 0)
    # The count is checked before the points are made too, so that an absurd request costs nothing.
    _check_size(
        runs + design.shapes + design.hard_shapes + (design.network_points if config.system else 0),
        max(design.k),
        config,
    )
    table = as_table(_points(config))
    if table.empty:
        raise InputError("The design has no points; choose design=grid, sobol, lhs or table, or give system=FILE.")
    _check_size(table["run"].nunique(), table["k"].max(), config)
    return table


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
    yield from axis_points(design, seed)
    laws = named_laws(design.laws)
    yield from law_points(laws, design.k, design.rho, design, seed)
    service, arrival = _measured("service", config.service), _measured("arrival", config.arrival)
    if service or arrival:
        measured = {"measured": service} if service else laws or named_laws(["exponential"])
        yield from law_points(measured, design.k, design.rho, design, seed, arrival)
    yield from shape_points(design, seed)
    if design.papers:
        yield from paper_points(design, seed)
    if config.system:
        parser = SystemParser.for_file(config.system)
        system = parser.read()
        warn(*parser.notes)
        if isinstance(system, ForkJoin) and system.local:
            raise InputError("A system with local traffic cannot be calibrated as a network; use forkcal simulate.")
        network = as_network(system)
        if arrival:
            network = dataclasses.replace(network, arrival=arrival.scaled(network.arrival.mean / arrival.mean))
        yield from network_points(network, design, seed)


def _measured(side: str, source: DataFile) -> Distribution | None:
    if not source.file:
        return None
    parser = SystemParser()
    law = parser.law(side, {key: value for key, value in dataclasses.asdict(source).items() if value is not None})
    warn(*parser.notes)
    return law
