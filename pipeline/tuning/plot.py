"""A tuned system's picture: response time against throughput, measured and modelled."""

import io

import numpy as np
import pandas as pd

from ...models.calibration.measured import capacity
from ...models.common.checks import figure_label
from ...models.common.units import rate_text
from ...models.systems.binding import CLIENTS, RATE
from ...models.systems.kinds import System
from ..common import charts
from ..fitted_systems.findings import converted, handy_unit

TITLES = {True: "The forecast holds", False: "The model does not hold", None: "Fitted, but not borne out by a forecast"}
# Curves are drawn up to this share of the capacity, or to this many times the most clients.
MOST_LOAD, MORE_CLIENTS = 0.97, 2.5


def picture(rows: pd.DataFrame, holds: bool | None, system: System) -> bytes:
    """Against the clients, if every row has them."""
    unit, binding = system.unit, system.evidence and system.evidence.binding
    shown = handy_unit(float(rows["measured"].min()), unit)
    per = rate_text(float(rows["throughput"].max()), unit).rpartition("/")[2] if unit else None
    axis = CLIENTS if rows["clients"].notna().all() else RATE
    across, up = 1 if axis == CLIENTS else 1 / converted(1.0, unit, per), converted(1.0, unit, shown)
    curve = next((each for each in binding.curves if each.axis == axis), None) if binding else None
    rows = rows.assign(
        load=rows["clients" if axis == CLIENTS else "throughput"] * across,
        **{name: rows[name] * up for name in ("measured", "modelled", "forecast")},
    )
    with charts.style():
        figure, axes = charts.canvas(6.8, 4.4)
        for number, (name, own) in enumerate(rows.groupby("figure", sort=False)):
            colour, steady, past = f"C{number}", own[own["is_steady"]], own[~own["is_steady"]]
            axes.plot(steady["load"], steady["measured"], "o", color=colour, markersize=5, label=name)
            axes.plot(own["load"], own["forecast"], "D", color=colour, markerfacecolor="none", markersize=8)
            axes.plot(past["load"], past["measured"], "x", color=colour, markersize=7)
            for _, loop in () if curve else steady.groupby(steady["clients"].isna()):
                axes.plot(loop["load"], loop["modelled"], "_-", color=colour)
            for level in (each for each in curve.figures if figure_label(each) == name) if curve else ():
                assert curve
                last = MOST_LOAD * capacity(curve) if axis == RATE else MORE_CLIENTS * rows["load"].max()
                loads = np.geomspace(1, last, 200) if axis == CLIENTS else np.linspace(0, last, 200)
                middle, low, high = np.minimum(curve.at(loads, level) * up, 1e100)
                axes.plot(loads * across, middle, color=colour)
                axes.fill_between(loads * across, low, high, color=colour, alpha=0.12, linewidth=0)
        axes.plot([], [], "-", color=charts.GREY, label="modelled" + ", with its 95% band" * bool(curve))
        if rows["forecast"].notna().any():
            axes.plot([], [], "D", color=charts.GREY, markerfacecolor="none", label="forecast from the other rows")
        if not rows["is_steady"].all():
            axes.plot([], [], "x", color=charts.GREY, label="past saturation")
        heights = rows["measured"].min() / 1.5, rows[["measured", "modelled"]].max(axis=None) * (4 if curve else 1.3)
        charts.logarithmic(axes, "y", pd.Series(heights))
        if axis == CLIENTS:
            charts.logarithmic(axes, "x", pd.Series([1, MORE_CLIENTS * rows["load"].max()]))
        axes.set(
            xlabel=CLIENTS if axis == CLIENTS else "throughput" + (f" (/{per})" if per else ""),
            ylabel="response time" + (f" ({shown})" if shown else ""),
            xlim=(0.9 if axis == CLIENTS else 0, None),
            ylim=heights,
            title=TITLES[holds],
        )
        charts.legend_below(figure, 4)
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=130)
    return buffer.getvalue()
