"""The back-test's picture: observed and modelled response times, in the bulk, in the tail, and across loads."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ....models.common.units import rate_text
from ...common import charts
from ...fitted_systems.findings import converted, handy_unit
from ..judging.back_test import BackTest
from .verdicts import LogFigures

VERDICTS = {True: "The model holds", False: "The model does not hold", None: "Too few jobs to tell"}
FORECASTS = VERDICTS | {True: "The forecast holds", False: "The forecast failed"}


def picture(test: BackTest, forecast: Sequence[LogFigures], unit: str | None) -> bytes:
    """With a ``forecast``, a first panel has each log beside the model that was fitted without the busiest."""
    shown = handy_unit(float(test.observed_times.mean()), unit)
    scale, count = converted(1.0, unit, shown), len(test.observed_times)
    samples = {"observed": scale * test.observed_times, "modelled": scale * test.modelled_times}
    edges = np.linspace(0, max(np.quantile(times, 0.99) for times in samples.values()) * 1.1 or 1, 1 + _bins(count))
    shares = np.geomspace(1, min(max(1 / count, 1e-4), 0.5), 300)
    with charts.style():
        figure = Figure(figsize=(11 if forecast else 8.4, 3.6), layout="constrained")
        *across, bulk, tail = figure.subplots(1, 3 if forecast else 2)
        for (name, times), line in zip(samples.items(), ("-", "--"), strict=True):
            bulk.stairs(100 * np.histogram(times, edges)[0] / len(times), edges, label=name, linestyle=line, lw=1.4)
            tail.plot(np.quantile(times, 1 - shares), 100 * shares, line)
        label = "response time" + (f" ({shown})" if shown else "")
        bulk.set(xlabel=label, ylabel="jobs in each bin (%)", xlim=(0, edges[-1]))
        tail.set(xlabel=label, ylabel="jobs that take longer (%)")
        tail.set_xlim(left=0)
        charts.logarithmic(tail, "y", 100 * shares)
        title = f"{VERDICTS[test.holds]}: the {count:,} jobs that it was not fitted on"
        if forecast:
            _across_rates(across[0], forecast, scale, unit)
            across[0].set_ylabel(label)
            title = (
                f"{FORECASTS[test.holds]}: the log at {rate_text(forecast[-1].rate, unit)}, from the lighter ones alone"
            )
        figure.suptitle(title, fontsize=10)
        charts.legend_below(figure)
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=130)
    return buffer.getvalue()


def _across_rates(axes: Any, logs: Sequence[LogFigures], scale: float, unit: str | None) -> None:
    per = rate_text(logs[-1].rate, unit).rpartition("/")[2] if unit else None
    rates = [log.rate / converted(1.0, unit, per) for log in logs]
    for name in "mean", "p99":
        observed, modelled = (
            [scale * getattr(getattr(log, side), name) for log in logs] for side in ("observed", "modelled")
        )
        axes.plot(rates, observed, "o-", color="C0")
        axes.plot(rates, modelled, "o--", color="C1", markerfacecolor="white")
        axes.annotate(
            name, (rates[0], max(observed[0], modelled[0])), xytext=(0, 7), textcoords="offset points", ha="center"
        )
    axes.annotate("forecast", (rates[-1], modelled[-1]), xytext=(6, 0), textcoords="offset points", color="C1")
    axes.set(xlabel="jobs" + (f" /{per}" if per else " for each unit of time"), xlim=(0, 1.3 * rates[-1]))
    axes.set_ylim(0, 1.08 * axes.get_ylim()[1])


def _bins(count: int) -> int:
    return int(np.clip(np.sqrt(count), 8, 50))
