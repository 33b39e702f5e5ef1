"""The numbers behind the report's sliders. Each stop is a prediction, so the page agrees with ``forkcal predict``."""

import contextlib
import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ....models.calibration.calibration import Calibration
from ....models.calibration.selection import BOUNDS
from ....models.common.errors import ForkcalError
from ....models.predictors import is_ideal
from ....models.predictors.protocol import Predictor
from ....models.predictors.surrogates.any_law import Surrogate
from ....models.predictors.surrogates.surface import Surface
from ....models.predictors.surrogates.sweep import SweepSurrogate
from ....models.systems import equivalence, parameters
from ....models.systems.fork_join import ForkJoin
from ....models.systems.kinds import System
from ...design.points import QUEUE, TRAIN, system_of
from ...fit.evaluation import Task, over_rows
from ..figure_errors import TAIL
from ..gates import failed_among
from ..records import PARALLEL, Metrics
from .figures import LABELS
from .reproduce import Commands
from .slider_answers import answers_at
from .slider_stops import LOADS, Box, slider_stops

MOST_PREDICTORS, MOST_POINTS = 6, 1500
# The curves that are worked out, for a sweep; and for a surrogate of any law, whose answers for other K come cheap.
SWEEP_CURVES, LAW_CURVES = 128, 25
# The first so many of `FAMILIES` can be chosen, where a predictor takes any law.
USUAL_FAMILIES = 3


@dataclass
class Slider:
    label: str
    axis: str
    flag: str  # what comes before its value in a command
    values: list[float]
    texts: list[str]
    start: int
    coordinates: list[float]  # from 0 to 1, on the scale on which distances are judged


@dataclass
class Curves:
    """For the mean and p99: the values, lows and highs at every set of stops. The last slider runs fastest."""

    predictor: str
    error: float
    figures: list[list[list[float | None] | None]]


@dataclass
class Simulated:
    values: list[float]
    coordinates: list[float]
    figures: list[float | None]


@dataclass
class Explorer:
    """The curves run along the first slider. ``held`` says which varied numbers have no slider."""

    sliders: list[Slider]
    tells_capacity: bool
    curves: list[Curves]
    points: list[Simulated]
    command: str
    subject: str
    unit: str
    held: list[str]


def explorer_of(
    calibration: Calibration, metrics: Metrics, simulations: pd.DataFrame, commands: Commands, meanwhile: Task
) -> Explorer | None:
    """None if nothing was varied, or no predictor answers. ``meanwhile`` is called if workers take the stops on."""
    rows = simulations[(simulations["task"] == QUEUE) & simulations["mean"].notna()].drop_duplicates(["run", "k"])
    if not (predictors := _predictors(calibration, metrics)):
        return None
    swept = next((each for each in predictors if isinstance(each, SweepSurrogate)), None)
    if swept:
        order = [each.axis for each in metrics.sweep.axes] if metrics.sweep else []
        base, box = swept.swept.system, {axis: swept.box[axis] for axis in [*order, *swept.box]}
    else:
        has_families = any(isinstance(each, Surrogate) for each in predictors)
        rows, base, box = _plain_space(rows, metrics.ranking[0].group == PARALLEL, has_families)
    places, rows = _places(rows, base, box)
    most = SWEEP_CURVES if swept else LAW_CURVES * (USUAL_FAMILIES if parameters.FAMILY in box else 1)
    stops = slider_stops(box, places[(rows["split"] == TRAIN).to_numpy()], most, is_k_free=not swept)
    axes = [axis for axis, values in stops.items() if len(values) > 1]
    if not axes:
        return None
    grid = pd.DataFrame(itertools.product(*stops.values()), columns=list(stops))
    bounds = [calibration.by_name[name] for name in BOUNDS if not metrics.results]
    work = functools.partial(answers_at, predictors, bounds, failed_among(metrics.gates), base)
    answers = over_rows(work, grid, "Working out the sliders", meanwhile)
    errors = {entry.predictor: entry.p95 for entry in reversed(metrics.ranking)}
    figures = np.array(answers, float).transpose(1, 2, 3, 0)
    curves = [
        Curves(each.name, errors[each.name], [[_rounded(column) for column in figure] for figure in own])
        for each, own in zip(predictors, figures, strict=True)
        if np.isfinite(own).any()
    ]
    if not curves:
        return None
    answered = grid[np.isfinite(figures[np.isfinite(figures).any(axis=(1, 2, 3))][0, 0, 0])]
    start = _start(answered if len(answered) else grid, stops)
    command, flags = commands.for_sliders(parameters.varied(base, start), start, axes)
    sliders = [_slider(axis, stops[axis], start[axis], flags[axis]) for axis in axes]
    points = [
        Simulated(
            _rounded(np.array([place[axis] for axis in axes])) or [],  # type: ignore[arg-type]
            [_coordinate(axis, place[axis], stops[axis]) for axis in axes],
            _rounded(np.array([row["mean"], row.get(TAIL)], float)) or [],
        )
        for place, row in zip(places.to_dict("records"), rows.to_dict("records"), strict=True)
    ]
    held = [f"{axis} {start[axis]:g}" for axis, (low, high) in box.items() if high > low and axis not in axes]
    # A job that fails never meets a target, and the curves do not show those.
    tells_capacity = axes[0] in LOADS and not {"failed", "timed_out"} & set(base.shares)
    return Explorer(sliders, tells_capacity, curves, points, command, *_described(base, axes), held)


def _described(base: System, axes: Sequence[str]) -> tuple[str, str]:
    """What the sliders are of, and the unit of its times."""
    is_in_services = base.bottleneck_service.mean == 1 and not any("mean" in axis for axis in axes)
    unit = base.unit or ("mean service times" if is_in_services else "the system's own unit")
    if not isinstance(base, ForkJoin):
        return base.title, unit
    family = "the chosen family" if parameters.FAMILY in axes else f"the {base.service.family} family"
    return f"parallel servers, whose service times are of {family}; another of the same SCV may differ much", unit


def _predictors(calibration: Calibration, metrics: Metrics) -> list[Predictor]:
    """The approximations that apply most widely, best first. The surface would only repeat its teacher's curve."""
    entries = [
        each
        for each in metrics.ranking
        if (each.group, each.kind) == (metrics.ranking[0].group, "approximation")
        and each.points
        and each.predictor in calibration.by_name.keys() - {Surface.name}
        and not (metrics.results and is_ideal(calibration.by_name[each.predictor]))
    ]
    widest = sorted(entries, key=lambda each: (each.predictor != SweepSurrogate.name, -round(each.covers, 1)))
    return [calibration.by_name[each.predictor] for each in entries if each in widest[:MOST_PREDICTORS]]


def _plain_space(rows: pd.DataFrame, is_parallel: bool, has_families: bool) -> tuple[pd.DataFrame, System, Box]:
    """For a run that is no sweep: its rows of the usual families, a system like theirs, and their ranges."""
    rows = rows[rows["system"].str.contains('"stations":') != is_parallel]
    families = parameters.FAMILIES[: USUAL_FAMILIES if has_families else 1]
    is_plain = rows["family"].isin([*families, "exponential", "erlang", "deterministic"])
    rows = rows[is_plain] if is_plain.any() else rows
    base = ForkJoin.from_moments(2, 0.5) if is_parallel else system_of(rows["system"].iloc[0])
    axes = ["rho", "scv", "arrival_scv", *["k"] * is_parallel]
    box = {axis: (rows[axis].min(), rows[axis].max()) for axis in axes}
    return rows, base, box | ({parameters.FAMILY: (0, USUAL_FAMILIES - 1)} if has_families else {})


def _places(rows: pd.DataFrame, base: System, box: Box) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The numbers of those rows that differ from ``base`` in no other way, and the rows."""
    places = {}
    for label, text, k in rows[["system", "k"]].iloc[:: len(rows) // MOST_POINTS + 1].itertuples():
        if type(system := system_of(text, k)) is type(base):
            with contextlib.suppress(ForkcalError, KeyError):
                place = {axis: parameters.value_of(system, axis) for axis in box}
                if equivalence.are_alike(parameters.varied(base, place), system):
                    places[label] = place
    return pd.DataFrame(list(places.values()), columns=list(box)), rows.loc[list(places)]


def _rounded(values: np.ndarray) -> list[float | None] | None:
    kept = [float(f"{value:.4g}") if math.isfinite(value) else None for value in values.tolist()]
    return kept if np.isfinite(values).any() else None


def _start(answered: pd.DataFrame, stops: Mapping[str, Sequence[float]]) -> dict[str, float]:
    """The answered stops nearest to the middles; for an SCV, nearest to the exponential law's."""
    usual = {
        axis: values.index(1) if "scv" in axis and 1 in values else len(values) // 2 for axis, values in stops.items()
    }
    usual |= {parameters.FAMILY: 0}
    distances = sum((answered[axis].map(values.index) - usual[axis]) ** 2 for axis, values in stops.items())
    return dict(answered.iloc[int(np.argmin(distances))])


def _coordinate(axis: str, value: float, stops: Sequence[float]) -> float:
    here, low, high = (parameters.coordinate(axis, each) for each in (value, stops[0], stops[-1]))
    return round((here - low) / (high - low), 4)


def _slider(axis: str, values: list[float], start: float, flag: str) -> Slider:
    texts = [parameters.FAMILIES[round(each)] if axis == parameters.FAMILY else f"{each:.10g}" for each in values]
    coordinates = [_coordinate(axis, each, values) for each in values]
    return Slider(LABELS.get(axis, axis), axis, flag, values, texts, values.index(start), coordinates)
