"""A plan's picture: latency against load, with the plan on it."""

import contextlib
import dataclasses
import io
from pathlib import Path

import numpy as np

from ...models.calibration.calibration import Calibration
from ...models.common.checks import quantile_label
from ...models.common.errors import NotCoveredError
from ...models.common.units import rate_text
from ...models.distributions.families import with_mean
from ...models.planning.plans import Plan
from ...models.planning.search import HIGHEST_LOAD, Search
from ...models.systems.fork_join import ForkJoin
from ..common import charts
from ..common.terminal import note, tracked, warn
from ..folder.run_folder import write_atomically

POINTS = 30
TOLERANCE = 0.02  # of a simulated point; the eye sees no better


def draw(plan: Plan, calibration: Calibration, path: Path) -> None:
    system = plan.system
    if system.rate_at(1) == np.inf:
        return warn("With unlimited concurrency the response time does not depend on the load, so nothing was drawn.")
    with charts.style():
        figure, axes = charts.canvas(6.4, 4.2)
        for name, points in _curves(plan, calibration).items():
            axes.plot(*np.transpose(points), label=name)
        if plan.target:
            name = "mean" if plan.quantile is None else quantile_label(plan.quantile)
            axes.axhline(plan.target, color=charts.GREY, linestyle="--", label=f"target for the {name}")
        label = f"answer: {rate_text(plan.rate, system.unit)}" if plan.feasible else "best achievable"
        if system.evidence and (logged := system.evidence.highest_rate):
            edge, name = logged / system.rate_at(1), f"past the logged {rate_text(logged, system.unit)}: untested"
            left, right = axes.get_xlim()
            if edge < right:
                axes.axvspan(edge, right, color="#eeeeee", zorder=0, label=name)
                axes.set_xlim(min(left, edge), right)
        axes.plot(system.rho, plan.value, "ko", label=label)
        axes.set(
            xlabel="load ρ of the busiest server"
            + (", as if nothing were cancelled" if "cancel" in system.extras else ""),
            ylabel="response time" + (f" ({system.unit})" if system.unit else ""),
            title=f"K = {system.k}" if isinstance(system, ForkJoin) else f"{len(system.stations)} stations",
        )
        axes.set_ylim(bottom=0)
        figure.legend(loc="outside lower center", ncols=3)
        buffer = io.BytesIO()
        figure.savefig(buffer, format=path.suffix[1:].lower(), dpi=150)
    write_atomically(path, buffer.getvalue())
    return note(f"Wrote {path}.")


def _curves(plan: Plan, calibration: Calibration) -> dict[str, list[tuple[float, float]]]:
    """Each figure's loads and values, up to a little past the plan."""
    system, levels = plan.system, () if plan.quantile is None else (plan.quantile,)
    search = Search(plan.quantile, calibration, 0)
    capacity, highest = search.capacity(system)
    planned = plan.rate / capacity
    last = max(min(max(planned + 0.15, 0.7), HIGHEST_LOAD * (1 - 1e-9), highest), planned)
    # Evenly spread in the log of the spare capacity, since the curves bend most near the end.
    shares = 1 - np.geomspace(1 - min(0.02, last / 2), 1 - last, POINTS)
    curves: dict[str, list[tuple[float, float]]] = {}
    for share in tracked(shares, POINTS, "Drawing the curves"):
        loaded = dataclasses.replace(system, arrival=with_mean(system.arrival, 1 / (share * capacity)))
        with contextlib.suppress(NotCoveredError):
            found = search.predict_roughly(loaded, TOLERANCE)
            figures = {"mean": found.mean} | {quantile_label(level): found.quantiles[level] for level in levels}
            for name, value in figures.items():
                curves.setdefault(name, []).append((loaded.rho, value))
    return curves
