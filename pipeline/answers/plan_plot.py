"""A plan's picture: latency against load, with the plan on it."""

import contextlib
import dataclasses
import math
from pathlib import Path

import numpy as np

from ...models.calibration.calibration import Calibration
from ...models.calibration.targets import Target
from ...models.common.checks import figure_label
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
from . import timeline_plot
from .plot_files import save_plot

POINTS = 30
TOLERANCE = 0.02  # of a simulated point; the eye sees no better


def draw(plan: Plan, calibration: Calibration, path: Path) -> None:
    system = plan.system
    if plan.tried:
        return _draw_costs(plan, path)
    if system.schedule and plan.prediction.estimate:
        return timeline_plot.draw(system, plan.prediction.estimate, path)
    if system.rate_at(1) == np.inf and not system.contention:
        return warn("With unlimited concurrency the response time does not depend on the load, so nothing was drawn.")
    with charts.style():
        figure, axes = charts.canvas(6.4, 4.2)
        for number, (level, points) in enumerate(_curves(plan, calibration).items()):
            axes.plot(*np.transpose(points), color=f"C{number}", label=figure_label(level))
            if measured := _measured(system, level):
                axes.plot(*np.transpose(measured), "s", color=f"C{number}", markersize=5)
        if system.evidence and any(_measured(system, level) for level in (None, plan.quantile)):
            axes.plot([], [], "s", color=charts.GREY, markersize=5, label="measured")
        if plan.target:
            axes.axhline(
                plan.target, color=charts.GREY, linestyle="--", label=f"target for the {figure_label(plan.quantile)}"
            )
        label = f"answer: {rate_text(plan.rate, system.unit)}" if plan.feasible else "best achievable"
        if isinstance(system.arrival, Clients) and plan.feasible:
            label = f"answer: {system.arrival.count:,} clients, {rate_text(plan.rate, system.unit)}"
        if plan.prediction.is_of_successes and plan.prediction.failed:
            label += f", where {percent(plan.prediction.failed)} fail"
        if system.evidence and math.isfinite(system.arrival.mean) and (logged := system.evidence.highest_rate):
            edge = _place(system) * logged * system.arrival.mean
            name = f"past the measured {rate_text(logged, system.unit)}: untested"
            left, right = axes.get_xlim()
            if edge < right:
                axes.axvspan(edge, right, color="#eeeeee", zorder=0, label=name)
                axes.set_xlim(min(left, edge), right)
        axes.plot(_place(system), plan.value, "ko", label=label)
        title = f"the system in the {system.evidence.source}" if system.evidence else system.title
        unit = f" ({system.unit})" if system.unit else ""
        axes.set(xlabel=_axis_name(system), ylabel=f"response time{unit}", title=title[0].upper() + title[1:])
        axes.set_ylim(bottom=0)
        figure.legend(loc="outside lower center", ncols=3)
        return save_plot(figure, path)


def _draw_costs(plan: Plan, path: Path) -> None:
    name, unit, front = plan.front.columns[-2], plan.system.unit, plan.front
    costs, values = np.transpose([(row["cost"], row[name]) for row in plan.tried])
    with charts.style():
        figure, axes = charts.canvas(6.4, 4.2)
        axes.plot(costs, values, "o", color=charts.GREY, alpha=0.5, label="tried")
        axes.plot(front["cost"], front[name], "o-", drawstyle="steps-post", label="the fastest found at each cost")
        axes.axhline(plan.target, color=charts.GREY, linestyle="--", label="target")
        if plan.answer:
            answer = "\n".join(f"{key} = {value:g}" for key, value in plan.answer.items())
            axes.plot(plan.cost, plan.value, "k*", markersize=12, label=answer)
        charts.logarithmic(axes, "y", [*values[np.isfinite(values)], plan.target])
        axes.set(xlabel="cost", ylabel=name + (f" ({unit})" if unit else ""), title="Latency against cost")
        axes.legend()
        save_plot(figure, path)


def _place(system: System) -> float:
    if isinstance(system.arrival, Clients):
        return system.arrival.count
    return 1 / (system.arrival.mean * SECONDS[system.unit] if system.unit else system.arrival.mean)


def _axis_name(system: System) -> str:
    return "clients" if isinstance(system.arrival, Clients) else "arrival rate" + (" (/s)" if system.unit else "")


def _measured(system: System, level: float | None) -> list[tuple[float, float]]:
    """Each place on the axis at which the figure was measured, and what it was."""
    is_closed, seconds = isinstance(system.arrival, Clients), SECONDS[system.unit] if system.unit else 1
    own = [each for each in system.evidence.logged if bool(each.clients) == is_closed] if system.evidence else []
    times = (each.mean if level is None else dict(each.quantiles).get(level) for each in own)
    return [(each.clients or each.rate / seconds, time) for each, time in zip(own, times, strict=True) if time]


def _along_the_load(plan: Plan, search: Search) -> list[System]:
    """The plan's system at other loads, up to a little past its own."""
    system, arrival = plan.system, plan.system.arrival
    points = POINTS // 3 if system.has_events and plan.prediction.estimate else POINTS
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


def _curves(plan: Plan, calibration: Calibration) -> dict[float | None, list[tuple[float, float]]]:
    """Each figure's places on the axis, and its values."""
    search = Search(Target(None, plan.quantile), calibration, 0, [])
    systems, curves = _along_the_load(plan, search), dict[float | None, list[tuple[float, float]]]()
    for loaded in tracked(systems, len(systems), "Drawing the curves"):
        with contextlib.suppress(NotCoveredError, OverloadError):
            found = search.predict_roughly(loaded, TOLERANCE)
            for level, value in (None, found.mean), *found.quantiles.items():
                curves.setdefault(level, []).append((_place(loaded), value))
    return curves
