"""A tuned system's picture: response time against throughput, measured and modelled."""

import io

import pandas as pd

from ...models.common.units import rate_text
from ..common import charts
from ..fitted_systems.findings import converted, handy_unit

TITLES = {True: "The forecast holds", False: "The model does not hold", None: "Fitted, but not borne out by a forecast"}


def picture(rows: pd.DataFrame, holds: bool | None, unit: str | None) -> bytes:
    shown = handy_unit(float(rows["measured"].min()), unit)
    per = rate_text(float(rows["throughput"].max()), unit).rpartition("/")[2] if unit else None
    rows = rows.assign(
        throughput=rows["throughput"] / converted(1.0, unit, per),
        **{name: rows[name] * converted(1.0, unit, shown) for name in ("measured", "modelled", "forecast")},
    )
    with charts.style():
        figure, axes = charts.canvas(6.8, 4.4)
        for number, (name, own) in enumerate(rows.groupby("figure", sort=False)):
            colour, steady = f"C{number}", own[own["is_steady"]]
            axes.plot(steady["throughput"], steady["measured"], "o", color=colour, markersize=5, label=name)
            for _, loop in steady.groupby(steady["clients"].isna()):
                axes.plot(loop["throughput"], loop["modelled"], "_-", color=colour)
            axes.plot(own["throughput"], own["forecast"], "D", color=colour, markerfacecolor="none", markersize=8)
            axes.plot(
                own["throughput"][~own["is_steady"]],
                own["measured"][~own["is_steady"]],
                "x",
                color=colour,
                markersize=7,
            )
        axes.plot([], [], "-", color=charts.GREY, label="modelled")
        if rows["forecast"].notna().any():
            axes.plot([], [], "D", color=charts.GREY, markerfacecolor="none", label="forecast from the other rows")
        if not rows["is_steady"].all():
            axes.plot([], [], "x", color=charts.GREY, label="past saturation")
        charts.logarithmic(axes, "y", pd.concat([rows["measured"], rows["modelled"].dropna()]))
        axes.set(
            xlabel="throughput" + (f" (/{per})" if per else ""),
            ylabel="response time" + (f" ({shown})" if shown else ""),
            title=TITLES[holds],
        )
        axes.set_xlim(left=0)
        charts.legend_below(figure, 4)
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=130)
    return buffer.getvalue()
