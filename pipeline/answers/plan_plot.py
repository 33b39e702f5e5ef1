"""A plan's picture: latency against load, with the plan on it."""

import contextlib
import dataclasses
import math
from pathlib import Path

import numpy as np

from ...models.calibration.calibration import Calibration
from ...models.common.checks import quantile_label
from ...models.common.errors import NotCoveredError, OverloadError
from ...models.common.units import SECONDS, rate_text
from ...models.distributions.families import with_mean
from ...models.planning.answers import Plan
from ...models.planning.search import HIGHEST_LOAD, Search
from ...models.systems.clients import Clients
from ...models.systems.kinds import System
from ..common import charts
from ..common.progress import tracked
from ..common.terminal import percent, warn
from .plot_files import save_plot

POINTS = 30
TOLERANCE = 0.02  # of a simulated point; the eye sees no better


def draw(plan: Plan, calibration: Calibration, path: Path) -> None:
    system = plan.system
    if system.rate_at(1) == np.inf and not system.contention:
        return warn("With unlimited concurrency the response time does not depend on the load, so nothing was drawn.")
    with charts.style():
        figure, axes = charts.canvas(6.4, 4.2)
        for name, points in _curves(plan, calibration).items():
            axes.plot(*np.transpose(points), label=name)
        if plan.target:
            name = "mean" if plan.quantile is None else quantile_label(plan.quantile)
            axes.axhline(plan.target, color=charts.GREY, linestyle="--", label=f"target for the {name}")
        label = f"answer: {rate_text(plan.rate, system.unit)}" if plan.feasible else "best achievable"
        if isinstance(system.arrival, Clients) and plan.feasible:
            label = f"answer: {system.arrival.count:,} clients, {rate_text(plan.rate, system.unit)}"
        if plan.prediction.is_of_successes and plan.prediction.failed:
            label += f", where {percent(plan.prediction.failed)} fail"
        if system.evidence and math.isfinite(system.arrival.mean) and (logged := system.evidence.highest_rate):
            edge, name = (
                _place(system) * logged * system.arrival.mean,
                f"past the logged {rate_text(logged, system.unit)}: untested",
            )
            left, right = axes.get_xlim()
            if edge < right:
                axes.axvspan(edge, right, color="#eeeeee", zorder=0, label=name)
                axes.set_xlim(min(left, edge), right)
        axes.plot(_place(system), plan.value, "ko", label=label)
        axes.set(
            xlabel=_axis_name(system),
            ylabel="response time" + (f" ({system.unit})" if system.unit else ""),
            title=system.title[0].upper() + system.title[1:],
        )
        axes.set_ylim(bottom=0)
        figure.legend(loc="outside lower center", ncols=3)
        return save_plot(figure, path)


def _place(system: System) -> float:
    if isinstance(system.arrival, Clients):
        return system.arrival.count
    if system.rho and not system.has_rough_load:
        return system.rho
    return 1 / (system.arrival.mean * SECONDS[system.unit] if system.unit else system.arrival.mean)


def _axis_name(system: System) -> str:
    if isinstance(system.arrival, Clients):
        return "clients"
    if not system.rho or system.has_rough_load:
        return "arrival rate" + (" (/s)" if system.unit else "")
    return "load ρ of the busiest server" + (", as if nothing were cancelled" if system.cancels else "")


def _along_the_load(plan: Plan, search: Search) -> list[System]:
    """The plan's system at other loads, up to a little past its own."""
    system, arrival = plan.system, plan.system.arrival
    points = POINTS // 3 if system.has_events else POINTS
    if isinstance(arrival, Clients):
        counts = np.unique(np.linspace(1, 1.15 * arrival.count + 2, points).round())
        return [dataclasses.replace(system, arrival=Clients(int(count), arrival.think)) for count in counts]
    capacity, highest = search.capacity(system)
    capacity = max(capacity, plan.rate / highest)
    planned = plan.rate / capacity
    last = max(min(max(planned + 0.15, 0.7), HIGHEST_LOAD * (1 - 1e-9), highest), planned)
    # Near capacity, events take long to settle.
    last = min(last, planned + 0.05) if system.has_events and planned > 0.7 else last
    # Evenly spread in the log of the spare capacity, since the curves bend most near the end.
    shares = 1 - np.geomspace(1 - min(0.02, last / 2), 1 - last, points)
    return [dataclasses.replace(system, arrival=with_mean(arrival, 1 / (share * capacity))) for share in shares]


def _curves(plan: Plan, calibration: Calibration) -> dict[str, list[tuple[float, float]]]:
    """Each figure's places on the axis, and its values."""
    levels, search = () if plan.quantile is None else (plan.quantile,), Search(plan.quantile, calibration, 0)
    systems, curves = _along_the_load(plan, search), dict[str, list[tuple[float, float]]]()
    for loaded in tracked(systems, len(systems), "Drawing the curves"):
        with contextlib.suppress(NotCoveredError, OverloadError):
            found = search.predict_roughly(loaded, TOLERANCE)
            figures = {"mean": found.mean} | {quantile_label(level): found.quantiles[level] for level in levels}
            for name, value in figures.items():
                curves.setdefault(name, []).append((_place(loaded), value))
    return curves
