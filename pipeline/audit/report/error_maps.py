"""For each predictor: two maps of its errors, and its predictions against what was observed.

A group's predictors share their axes, so their pictures compare at a glance and show how much each covers.
"""

from collections.abc import Sequence

import numpy as np

from ....models.common.arrays import Array
from ...common import charts
from ...common.charts import Picture
from ..records import PARALLEL, Points, Ranked
from .figures import LABELS


def error_pictures(entries: Sequence[Ranked], points: Points) -> list[list[Picture]]:
    """By entry."""
    found = {}
    for group in {entry.group for entry in entries}:
        answers = {each.predictor: _answers(each, points) for each in entries if each.group == group}
        pairs = ("k" if group == PARALLEL else "arrival_scv", "rho"), ("scv", "beta")
        maps, diagonal = [_ErrorMap(points, group, *pair) for pair in pairs], _Diagonal(points, list(answers.values()))
        for name, answer in answers.items():
            found[name, group] = [*(each.picture(name, *answer) for each in maps), diagonal.picture(name, *answer)]
    return [found[entry.predictor, entry.group] for entry in entries]


def _answers(entry: Ranked, points: Points) -> tuple[np.ndarray, Array]:
    """The rows that it answers for, and its means there."""
    own = points.predicted[entry.predictor]
    kept = np.array(points.group)[own.row] == entry.group
    return np.array(own.row)[kept], np.array(own.mean)[kept]


def _dot_size(count: int) -> float:
    return 22 if count < 300 else 7


class _ErrorMap:
    def __init__(self, points: Points, group: str, across: str, up: str) -> None:
        self.places, self.observed = np.c_[getattr(points, across), getattr(points, up)], np.array(points.mean)
        self.over = f"{LABELS[across]} and {LABELS[up]}"
        figure, self.axes = charts.quick_canvas(right=0.77)
        x, y = self.places[np.array(points.group) == group].T
        self.dots = self.axes.scatter(x, y, c=0 * x, cmap="PuOr_r", edgecolors="#888888", linewidths=0.25)
        charts.logarithmic(self.axes, "x", x)
        self.axes.set(xlabel=LABELS[across], ylabel=LABELS[up], ylim=(-0.03, 1.03))
        bar = figure.add_axes((0.8, 0.14, 0.03, 0.78))
        figure.colorbar(self.dots, bar, label="error of the mean, %", extend="both")
        self.frame = charts.Frame(figure, [self.dots, self.axes.title, bar])

    def picture(self, name: str, rows: np.ndarray, predicted: Array) -> Picture:
        errors = 100 * (predicted / self.observed[rows] - 1)
        order, reach = np.argsort(np.abs(errors)), max(np.quantile(np.abs(errors), 0.99), 1e-3)
        self.dots.set(offsets=self.places[rows[order]], array=errors[order], sizes=[_dot_size(len(rows))])
        self.dots.set_clim(-reach, reach)
        self.axes.title.set_text(name)
        return self.frame.picture(f"Error of {name} over {self.over}")


class _Diagonal:
    def __init__(self, points: Points, answers: Sequence[tuple[np.ndarray, Array]]) -> None:
        self.observed = np.array(points.mean)
        times = np.concatenate([np.r_[self.observed[rows], predicted] for rows, predicted in answers])
        ends = [times.min(), times.max()]
        figure, self.axes = charts.quick_canvas()
        self.axes.plot(ends, ends, color=charts.GREY, linewidth=0.8)
        self.dots = self.axes.scatter(ends, ends, alpha=0.6, linewidths=0)
        for side in "xy":
            charts.logarithmic(self.axes, side, ends)
        self.axes.set(xlabel="observed mean", ylabel="predicted mean")
        self.frame = charts.Frame(figure, [self.dots, self.axes.title])

    def picture(self, name: str, rows: np.ndarray, predicted: Array) -> Picture:
        self.dots.set(offsets=np.c_[self.observed[rows], predicted], sizes=[_dot_size(len(rows)) / 2])
        self.axes.title.set_text(name)
        return self.frame.picture(f"Predicted against observed means for {name}")
