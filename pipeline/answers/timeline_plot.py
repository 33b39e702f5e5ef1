"""A schedule's picture: the rate, the response time and the failures against time, with the changes marked."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...models.common.checks import figure_label
from ...models.common.units import SECONDS, rate_text
from ...models.systems.kinds import System
from ..common import charts
from ..engine.estimates import Estimate
from .plot_files import save_plot

MOST_MARKED = 30
SIDES = {"recovered": "--", "collapsed": ":"}


def draw(system: System, estimate: Estimate, path: Path) -> None:
    assert system.schedule
    schedule, unit, columns = system.schedule, system.unit, estimate.windows
    across = next(
        (name for name in ("d", "h", "min", "s") if unit and schedule.duration * SECONDS[unit] >= 4 * SECONDS[name]),
        unit,
    )
    scale = SECONDS[unit] / SECONDS[across] if unit and across else 1.0
    edges = scale * np.r_[columns["start"], schedule.duration]
    per = rate_text(max(columns["rate"]), unit).rpartition("/")[2] if unit else None

    def steps(axes: Any, name: str, colour: str, factor: float = 1.0) -> None:
        values, low, high = (factor * np.array(columns[name + end]) for end in ("", "_low", "_high"))
        axes.stairs(values, edges, baseline=None, color=colour, linewidth=1.4, label=name)
        high = np.where(np.isinf(high), values, high)
        axes.fill_between(edges, np.r_[low, 0], np.r_[high, 0], step="post", color=colour, alpha=0.2, linewidth=0)
        for side, style in SIDES.items() if name != "mean" or not estimate.quantiles else ():
            if (own := f"{name}_{side}") in columns:
                values = factor * np.array(columns[own])
                axes.stairs(values, edges, baseline=None, color=colour, linestyle=style, label=f"runs that {side}")

    with charts.style():
        figure = Figure(figsize=(7.2, 6.4), layout="constrained")
        rates, times, failures = figure.subplots(3, sharex=True, height_ratios=(2, 3, 2))
        for name, colour in ("rate", "C0"), ("goodput", "C2"):
            steps(rates, name, colour, SECONDS[per] / SECONDS[unit] if unit and per else 1.0)
        for number, level in enumerate((None, *estimate.quantiles)):
            steps(times, figure_label(level), f"C{number}")
        steps(failures, "failed", "C3", 100)
        rates.set(ylabel="jobs" + (f" (/{per})" if per else ""), title=_title(estimate))
        times.set_ylabel("response time" + (f" ({unit})" if unit else ""))
        failures.set(
            ylabel="failed (%)", xlabel="time of arrival" + (f" ({across})" if across else ""), xlim=edges[[0, -1]]
        )
        failures.set_ylim(top=max(failures.get_ylim()[1], 1))
        for axes in rates, times, failures:
            for number, change in enumerate(schedule.changes if len(schedule.changes) <= MOST_MARKED else ()):
                label = "a change" if axes is rates and not number else None
                axes.axvline(scale * change.at, color=charts.GREY, linewidth=0.6, zorder=0, label=label)
            axes.set_ylim(bottom=0)
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
        save_plot(figure, path)


def _title(estimate: Estimate) -> str:
    if estimate.recovered is None:
        return "The steady cycle, with 95% intervals"
    return f"{estimate.recovered:.0%} of the runs recover; all of them together, with 95% intervals"
