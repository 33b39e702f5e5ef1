"""The back-test's picture: observed and modelled response times, in the bulk and in the tail."""

import io

import numpy as np
from matplotlib.figure import Figure

from ..common import charts
from .back_test import BackTest
from .findings import converted, handy_unit

VERDICTS = {True: "The model holds", False: "The model does not hold", None: "Too few jobs to tell"}


def picture(test: BackTest, unit: str | None) -> bytes:
    shown = handy_unit(test.observed.mean, unit)
    scale, count = converted(1.0, unit, shown), len(test.observed_times)
    samples = {"observed": scale * test.observed_times, "modelled": scale * test.modelled_times}
    edges = np.linspace(0, max(np.quantile(times, 0.99) for times in samples.values()) * 1.1 or 1, 1 + _bins(count))
    shares = np.geomspace(1, min(max(1 / count, 1e-4), 0.5), 300)
    with charts.style():
        figure = Figure(figsize=(8.4, 3.6), layout="constrained")
        bulk, tail = figure.subplots(1, 2)
        for (name, times), line in zip(samples.items(), ("-", "--"), strict=True):
            bulk.stairs(100 * np.histogram(times, edges)[0] / len(times), edges, label=name, linestyle=line, lw=1.4)
            tail.plot(np.quantile(times, 1 - shares), 100 * shares, line)
        label = "response time" + (f" ({shown})" if shown else "")
        bulk.set(xlabel=label, ylabel="jobs in each bin (%)", xlim=(0, edges[-1]))
        tail.set(xlabel=label, ylabel="jobs that take longer (%)")
        tail.set_xlim(left=0)
        charts.logarithmic(tail, "y", 100 * shares)
        figure.suptitle(f"{VERDICTS[test.holds]}: the {count:,} jobs that it was not fitted on", fontsize=10)
        charts.legend_below(figure)
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=130)
    return buffer.getvalue()


def _bins(count: int) -> int:
    return int(np.clip(np.sqrt(count), 8, 50))
