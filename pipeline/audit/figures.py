"""The report's pictures, each drawn from ``metrics.json`` alone."""

import base64
import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, Rectangle
from PIL import Image

from ...models.axes import FAMILIES, FAMILY, is_logarithmic
from ...models.predictors import thomasian
from . import charts
from .accuracy import Record

DPI, MOST_SURFACES = 120, 12
MOST_NAMED_STATIONS, MOST_NAMED_COLUMNS, MOST_ARROWS, NAME_LENGTH = 60, 11, 600, 13
_LABELS = {
    "k": "fan-out K",
    "rho": "load ρ",
    "scv": "service SCV",
    "beta": "β, the arrivals' share of variability",
    "arrival_scv": "arrival SCV",
}


@dataclass(frozen=True)
class Picture:
    description: str
    data: str


def _picture(figure: Figure, description: str) -> Picture:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DPI, metadata={"Software": None})
    # A palette makes the page a third of the size.
    small = io.BytesIO()
    Image.open(buffer).convert("RGB").quantize(128, dither=Image.Dither.NONE).save(small, "png")
    return Picture(description, base64.b64encode(small.getvalue()).decode())


def error_pictures(entry: Record, points: Record) -> Iterator[Picture]:
    """Two error maps, and predicted against simulated."""
    name, own = entry["predictor"], points["predicted"][entry["predictor"]]
    kept = np.array(points["group"])[own["row"]] == entry["group"]
    rows, predicted = np.array(own["row"])[kept], np.array(own["mean"])[kept]
    simulated = np.array(points["mean"])[rows]
    errors = 100 * (predicted / simulated - 1)
    order, size, reach = (
        np.argsort(np.abs(errors)),
        22 if len(rows) < 300 else 7,
        max(np.quantile(np.abs(errors), 0.99), 1e-3),
    )
    for across, up in (("k" if entry["group"] == "parallel" else "arrival_scv", "rho"), ("scv", "beta")):
        figure, axes = charts.canvas()
        x, y = (np.array(points[key])[rows][order] for key in (across, up))
        dots = axes.scatter(
            x, y, size, errors[order], cmap="PuOr_r", vmin=-reach, vmax=reach, edgecolors="#888888", linewidths=0.25
        )
        charts.logarithmic(axes, "x", x)
        axes.set(xlabel=_LABELS[across], ylabel=_LABELS[up], title=name, ylim=(-0.03, 1.03))
        figure.colorbar(dots, label="error of the mean, %", extend="both")
        yield _picture(figure, f"Error of {name} over {_LABELS[across]} and {_LABELS[up]}")
    figure, axes = charts.canvas()
    ends = [min(simulated.min(), predicted.min()), max(simulated.max(), predicted.max())]
    axes.plot(ends, ends, color=charts.GREY, linewidth=0.8)
    axes.scatter(simulated, predicted, size / 2, alpha=0.6, linewidths=0)
    for side in "xy":
        charts.logarithmic(axes, side, ends)
    axes.set(xlabel="simulated mean", ylabel="predicted mean", title=name)
    yield _picture(figure, f"Predicted against simulated means for {name}")


def ranking_picture(metrics: Record) -> Picture | None:
    """How the errors of the widely applicable approximations are distributed."""
    points, group = metrics["points"], next((entry["group"] for entry in metrics["ranking"]), None)
    entries = [entry for entry in metrics["ranking"] if entry["group"] == group and entry["kind"] == "approximation"]
    entries = sorted(entries, key=lambda entry: -round(entry["covers"], 1))[:4]
    if not entries:
        return None
    figure, axes = charts.canvas(6.4, 3.6)
    simulated, in_group = np.array(points["mean"]), np.array(points["group"]) == group

    def draw(errors: Any, label: str, **look: Any) -> None:
        axes.plot(
            np.sort(np.maximum(100 * errors, 1e-3)), np.linspace(0, 100, len(errors) + 1)[1:], label=label, **look
        )

    for entry, dashes in zip(entries, ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1))), strict=False):
        own = points["predicted"][entry["predictor"]]
        errors = np.abs(np.array(own["mean"]) / simulated[own["row"]] - 1)[in_group[own["row"]]]
        draw(errors, f"{entry['predictor']} ({len(errors):,} points)", linestyle=dashes)
    draw(
        (np.array(points["stderr"]) / simulated)[in_group],
        "the simulation's standard error",
        color=charts.GREY,
        linestyle=":",
    )
    charts.logarithmic(axes, "x", [1e-3, 100])
    axes.set(xlabel="relative error of the mean, %", ylabel="share of points within it, %", ylim=(0, 101))
    charts.legend_below(figure, 2)
    return _picture(figure, "The distribution of each predictor's error")


def sweep_pictures(sweep: Record) -> Iterator[Picture]:
    """For each axis, the surrogate with the other axes at their middles, over all the simulated points."""
    for entry in sweep["axes"]:
        figure, axes = charts.canvas()
        name, is_family = entry["axis"], entry["axis"] == FAMILY
        for place, (label, colour) in enumerate(zip(sweep["figures"], charts.COLOURS, strict=False)):
            axes.scatter(
                entry["simulated_at"],
                sweep["simulated"][place],
                s=7,
                color=colour,
                marker=charts.MARKERS[place],
                alpha=0.3,
                linewidths=0,
            )
            if entry["at"]:
                axes.plot(
                    entry["at"],
                    entry["curves"][place],
                    "_" if is_family else "-",
                    color=colour,
                    label=label,
                    markersize=25,
                )
        charts.logarithmic(axes, "y", [time for times in sweep["simulated"] for time in times if time > 0])
        if is_family:
            axes.set_xticks(entry["at"], [FAMILIES[round(value)] for value in entry["at"]])
        elif is_logarithmic(name):
            charts.logarithmic(axes, "x", entry["range"])
        unit = f" ({sweep['unit']})" if sweep["unit"] else ""
        axes.set(xlabel=_LABELS.get(name, name), ylabel=f"response time{unit}")
        if entry["at"]:
            charts.legend_below(figure, 2)
        yield _picture(figure, f"The response time along {name}")


def curve_pictures(metrics: Record) -> Iterator[Picture]:
    fits = metrics["regressions"]
    curves = {curve["label"]: curve for curve in fits.get("kemper_mandjes") or fits.get("kemper_mandjes_linear") or ()}
    for bounds in metrics["curve_bounds"] or ():
        curve, scv = curves[bounds["label"]], np.array(bounds["scv"])
        figure, axes = charts.canvas()
        axes.fill_between(scv, bounds["lower"], bounds["upper"], color="#e4e4e4", label="between the bounds")
        axes.plot(scv, np.polyval(curve["coefficients"][::-1], np.log(scv)), label="our fit")
        if curve["published"]:
            axes.plot(scv, np.polyval(curve["published"][::-1], np.log(scv)), "--", label="published fit")
        axes.plot(curve["scv"], curve["observed"], "ko", label="simulated")
        charts.logarithmic(axes, "x", scv)
        axes.set(xlabel="service SCV", ylabel="mean over the single queue's", title=f"Kemper–Mandjes, {curve['label']}")
        charts.legend_below(figure, 2)
        yield _picture(figure, f"The Kemper–Mandjes curve at {curve['label']}, between its bounds")


def alpha_pictures(metrics: Record) -> Iterator[Picture]:
    fits = metrics["regressions"]
    surfaces = fits.get("thomasian") or fits.get("thomasian_linear") or []
    for surface in surfaces[:: len(surfaces) // MOST_SURFACES + 1]:
        figure, axes = charts.canvas()
        k, rho, alpha = (np.array(surface[key]) for key in ("k", "rho", "observed"))
        ks, loads = np.unique(k), np.linspace(0, rho.max(), 40)
        for each, colour, marker in zip(
            ks[np.unique(np.linspace(0, len(ks) - 1, 4).round().astype(int))],
            charts.COLOURS,
            charts.MARKERS,
            strict=False,
        ):
            axes.plot(loads, thomasian.alpha(surface["coefficients"], each, loads), color=colour)
            axes.plot(rho[k == each], alpha[k == each], marker, color=colour, label=f"K = {each:g}")
        axes.set(
            xlabel="load ρ",
            ylabel="α (marks simulated, lines fitted)",
            title=f"Thomasian's α: {surface['label']}",
        )
        charts.legend_below(figure, 4)
        yield _picture(figure, f"Thomasian's α against load: {surface['label']}")


def heavy_traffic_pictures(metrics: Record) -> Iterator[Picture]:
    for fit in metrics["regressions"].get("network_abc", ()):
        figure, axes = charts.canvas()
        beta = np.linspace(0, 1, 50)
        for row, dashes in zip(metrics["network"]["abc"], ("-", "--", ":"), strict=False):
            axes.plot(beta, np.polyval(row["coefficients"][::-1], beta), dashes, label=row["method"].split(" on ")[0])
        axes.plot(fit["beta"], fit["observed"], "ko", label="Brownian limit")
        axes.set(xlabel=_LABELS["beta"], ylabel="heavy-traffic constant", title="A + Bβ + Cβ²")
        charts.legend_below(figure, 2)
        yield _picture(figure, "The heavy-traffic constant against β, with its quadratics")


def residual_picture(name: str, fits: list[Record]) -> Picture:
    figure, axes = charts.canvas()
    across = next(key for key in ("beta", "scv", "rho") if key in fits[0])
    x, observed, fitted, stderr = (
        np.concatenate([fit[key] for fit in fits]) for key in (across, "observed", "fitted", "observed_stderr")
    )
    axes.axhline(0, color=charts.GREY, linewidth=0.8)
    axes.errorbar(x, observed - fitted, 1.96 * stderr, fmt="o", markersize=3, alpha=0.7, linewidth=0.8)
    if across == "scv":
        charts.logarithmic(axes, "x", x)
    axes.set(xlabel=_LABELS[across], ylabel="simulated − fitted, with 95% noise", title=f"Residuals of {name}")
    return _picture(figure, f"Residuals of {name}")


def network_picture(stations: list[Record]) -> Picture:
    """Stations in columns by depth, each column ordered to follow its predecessors."""
    depths: list[int] = []
    for station in stations:
        depths.append(1 + max((depths[earlier] for earlier in station["after"]), default=-1))
    named = len(stations) <= MOST_NAMED_STATIONS and max(depths) < MOST_NAMED_COLUMNS
    # An edge that skips columns gets a place of its own in each, so that it runs through no station.
    inputs = [list(station["after"]) for station in stations]
    for end in range(len(stations) if named else 0):
        for slot, start in enumerate(inputs[end]):
            for depth in range(depths[start] + 1, depths[end]):
                inputs.append([inputs[end][slot]])
                depths.append(depth)
                inputs[end][slot] = len(depths) - 1
    place: dict[int, tuple[float, float]] = {}
    for depth in range(max(depths) + 1):
        members = [index for index, own in enumerate(depths) if own == depth]
        members.sort(key=lambda index: -np.mean([place[earlier][1] for earlier in inputs[index]] or [0]))
        place |= {index: (depth, (len(members) - 1) / 2 - row) for row, index in enumerate(members)}

    columns, tallest = max(depths) + 1, 2 * max(height for _, height in place.values()) + 1
    figure, axes = charts.canvas(min(max(1.5 * columns, 4.3), 16), min(max(0.55 * tallest + 0.6, 2.2), 16))
    half_width = 0.33 if named else 0.0
    edges = [(start, end) for end, earlier in enumerate(inputs) for start in earlier]
    for start, end in edges[:MOST_ARROWS]:
        (x0, y0), (x1, y1) = place[start], place[end]
        look: Any = {
            "arrowstyle": "-|>" if end < len(stations) else "-",
            "color": charts.GREY,
            "shrinkA": 0,
            "shrinkB": 0,
        }
        axes.add_patch(FancyArrowPatch((x0 + half_width, y0), (x1 - half_width, y1), mutation_scale=9, **look))
    for index, (x, y) in place.items() if named else ():
        if index >= len(stations):
            axes.plot([x - half_width, x + half_width], [y, y], color=charts.GREY, linewidth=1)
            continue
        name, mean = stations[index]["name"], stations[index]["mean"]
        name = name if len(name) <= NAME_LENGTH else name[: NAME_LENGTH - 1] + "…"
        axes.add_patch(Rectangle((x - half_width, y - 0.34), 2 * half_width, 0.68, fc="#e3f0f8", ec=charts.COLOURS[0]))
        axes.text(x, y, f"{name}\nmean {mean:.2g}", ha="center", va="center", fontsize=8)
    if not named:
        axes.scatter(*np.transpose(list(place.values())), 8, zorder=3)
    title = "Some edges are left out" * (len(edges) > MOST_ARROWS)
    axes.set(xlim=(-0.5, columns - 0.5), ylim=(-tallest / 2, tallest / 2), title=title)
    axes.axis("off")
    return _picture(figure, "The network, with mean service times relative to the bottleneck's")
