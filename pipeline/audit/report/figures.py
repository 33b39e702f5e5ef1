"""The report's pictures."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ....models.predictors.papers import thomasian
from ....models.systems.parameters import FAMILIES, FAMILY, scale_of
from ...common import charts
from ...common.charts import Picture
from ..records import (
    AlphaDiagnostics,
    CurveDiagnostics,
    FormulaDiagnostics,
    Metrics,
    NamedDiagnostics,
    QuadraticDiagnostics,
    SweepSummary,
)

MOST_ALPHA_FITS, MOST_KS = 12, 4
LABELS = {
    "k": "fan-out K",
    "rho": "load ρ",
    "scv": "service SCV",
    "beta": "β, the arrivals' share of variability",
    "arrival_scv": "arrival SCV",
    "family": "service family",
}


def ranking_picture(metrics: Metrics) -> Picture | None:
    """How the errors of the widely applicable approximations are distributed."""
    points, group = metrics.points, next((entry.group for entry in metrics.ranking), None)
    entries = [
        entry for entry in metrics.ranking if (entry.group, entry.kind) == (group, "approximation") and entry.points
    ]
    entries = sorted(entries, key=lambda entry: -round(entry.covers, 1))[:4]
    if not entries:
        return None
    figure, axes = charts.canvas(6.4, 3.6)
    simulated, in_group = np.array(points.mean), np.array(points.group) == group

    def draw(errors: Any, label: str, **look: Any) -> None:
        axes.plot(
            np.sort(np.maximum(100 * errors, 1e-3)), np.linspace(0, 100, len(errors) + 1)[1:], label=label, **look
        )

    for entry, dashes in zip(entries, ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1))), strict=False):
        own = points.predicted[entry.predictor]
        errors = np.abs(np.array(own.mean) / simulated[own.row] - 1)[in_group[own.row]]
        draw(errors, f"{entry.predictor} ({len(errors):,} points)", linestyle=dashes)
    if (noise := (np.array(points.stderr) / simulated)[in_group]).any():
        draw(noise, "the points' own standard error", color=charts.GREY, linestyle=":")
    charts.logarithmic(axes, "x", [1e-3, 100])
    axes.set(xlabel="relative error of the mean, %", ylabel="share of points within it, %", ylim=(0, 101))
    charts.legend_below(figure, 2)
    return charts.picture(figure, "The distribution of each predictor's error")


def sweep_pictures(sweep: SweepSummary) -> Iterator[Picture]:
    """For each axis, the surrogate with the other axes at their middles, over all the simulated points."""
    for entry in sweep.axes:
        figure, axes = charts.canvas()
        name, is_family = entry.axis, entry.axis == FAMILY
        for place, (label, colour) in enumerate(zip(sweep.figures, charts.COLOURS, strict=False)):
            axes.scatter(
                entry.simulated_at,
                sweep.simulated[place],
                s=7,
                color=colour,
                marker=charts.MARKERS[place],
                alpha=0.3,
                linewidths=0,
            )
            if entry.at:
                axes.plot(
                    entry.at,
                    entry.curves[place],
                    "_" if is_family else "-",
                    color=colour,
                    label=label,
                    markersize=25,
                )
        charts.logarithmic(axes, "y", [time for times in sweep.simulated for time in times if time > 0])
        if is_family:
            axes.set_xticks(entry.at, [FAMILIES[round(value)] for value in entry.at])
        elif scale_of(name).is_logarithmic:
            charts.logarithmic(axes, "x", entry.range)
        unit = f" ({sweep.unit})" if sweep.unit else ""
        axes.set(xlabel=LABELS.get(name, name), ylabel=f"response time{unit}")
        if entry.at:
            charts.legend_below(figure, 2)
        yield charts.picture(figure, f"The response time along {name}")


def curve_pictures(metrics: Metrics) -> Iterator[Picture]:
    curves = {fit.label: fit for fit in metrics.fullest("kemper_mandjes")[1] if isinstance(fit, CurveDiagnostics)}
    for bounds in metrics.curve_bounds or ():
        curve, scv = curves[bounds.label], np.array(bounds.scv)
        figure, axes = charts.canvas()
        axes.fill_between(scv, bounds.lower, bounds.upper, color="#e4e4e4", label="between the bounds")
        axes.plot(scv, np.polyval(curve.coefficients[::-1], np.log(scv)), label="our fit")
        if curve.published:
            axes.plot(scv, np.polyval(curve.published[::-1], np.log(scv)), "--", label="published fit")
        axes.plot(curve.scv, curve.observed, "ko", label="simulated")
        charts.logarithmic(axes, "x", scv)
        axes.set(xlabel="service SCV", ylabel="mean over the single queue's", title=f"Kemper–Mandjes, {curve.label}")
        charts.legend_below(figure, 2)
        yield charts.vector_picture(figure, f"The Kemper–Mandjes curve at {curve.label}, between its bounds")


def alpha_pictures(metrics: Metrics) -> Iterator[Picture]:
    fits = [fit for fit in metrics.fullest("thomasian")[1] if isinstance(fit, AlphaDiagnostics)]
    for fit in fits[:: len(fits) // MOST_ALPHA_FITS + 1]:
        figure, axes = charts.canvas()
        k, rho, alpha = map(np.array, (fit.k, fit.rho, fit.observed))
        ks, loads = np.unique(k), np.linspace(0, rho.max(), 40)
        shown = ks[np.unique(np.linspace(0, len(ks) - 1, MOST_KS).round().astype(int))]
        for each, colour, marker in zip(shown, charts.COLOURS, charts.MARKERS, strict=False):
            axes.plot(loads, thomasian.alpha(fit.coefficients, each, loads), color=colour)
            axes.plot(rho[k == each], alpha[k == each], marker, color=colour, label=f"K = {each:g}")
        axes.set(
            xlabel="load ρ",
            ylabel="α (marks simulated, lines fitted)",
            title=f"Thomasian's α: {fit.label}",
        )
        charts.legend_below(figure, 4)
        yield charts.vector_picture(figure, f"Thomasian's α against load: {fit.label}")


def heavy_traffic_pictures(metrics: Metrics) -> Iterator[Picture]:
    for fit in metrics.regressions.get("network_abc", ()):
        assert isinstance(fit, QuadraticDiagnostics) and metrics.network
        figure, axes = charts.canvas()
        beta = np.linspace(0, 1, 50)
        for row, dashes in zip(metrics.network.abc, ("-", "--", ":"), strict=False):
            axes.plot(beta, np.polyval(row.coefficients[::-1], beta), dashes, label=row.method.split(" on ")[0])
        axes.plot(fit.beta, fit.observed, "ko", label="Brownian limit")
        axes.set(xlabel=LABELS["beta"], ylabel="heavy-traffic constant", title="A + Bβ + Cβ²")
        charts.legend_below(figure, 2)
        yield charts.vector_picture(figure, "The heavy-traffic constant against β, with its quadratics")


def residual_picture(name: str, fits: Sequence[NamedDiagnostics]) -> Picture:
    figure, axes = charts.canvas()
    across = next(key for key in ("beta", "scv", "rho") if hasattr(fits[0], key))
    x, observed, fitted, stderr = (
        np.concatenate([getattr(fit, key) for fit in fits]) for key in (across, "observed", "fitted", "observed_stderr")
    )
    axes.axhline(0, color=charts.GREY, linewidth=0.8)
    axes.errorbar(x, observed - fitted, 1.96 * stderr, fmt="o", markersize=3, alpha=0.7, linewidth=0.8)
    if across == "scv":
        charts.logarithmic(axes, "x", x)
    gap = "observed / fitted − 1" if isinstance(fits[0], FormulaDiagnostics) else "observed − fitted"
    axes.set(xlabel=LABELS[across], ylabel=f"{gap}, with 95% noise", title=f"Residuals of {name}")
    return charts.picture(figure, f"Residuals of {name}")


def length_pictures(fits: Sequence[NamedDiagnostics]) -> Iterator[Picture]:
    """For each formula that a search found."""
    for fit in (fit for fit in fits if isinstance(fit, FormulaDiagnostics) and fit.lengths):
        figure, axes = charts.canvas()
        terms, rms, tail = np.transpose([(each.terms, 100 * each.rms, 100 * each.p95) for each in fit.lengths])
        axes.plot(terms, tail, "s--", label="95th percentile")
        axes.plot(terms, rms, "o-", label="root mean square")
        axes.axvline(len(fit.names), color=charts.GREY, linewidth=0.8, label="chosen")
        charts.logarithmic(axes, "y", np.maximum([*rms, *tail], 1e-9))
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.set(xlabel="terms", ylabel=f"cross-validated error of the {fit.figure}, %")
        charts.legend_below(figure)
        yield charts.vector_picture(figure, f"The error of the {fit.figure} against the number of terms")
