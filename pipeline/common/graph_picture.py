"""The picture of a network's graph."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.patches import FancyArrowPatch, Rectangle

from ...common import charts
from ...common.charts import Picture
from ..records import StationSummary

MOST_NAMED_STATIONS, MOST_NAMED_COLUMNS, MOST_ARROWS, NAME_LENGTH = 60, 11, 600, 13
HALF_WIDTH, HALF_HEIGHT = 0.33, 0.34  # of a station's box, whose columns and rows are 1 apart

Place = tuple[float, float]


def network_picture(stations: Sequence[StationSummary]) -> Picture:
    """Stations in columns by depth, each column ordered to follow its predecessors."""
    inputs, depths = [list(station.after) for station in stations], list[int]()
    for earlier in inputs:
        depths.append(1 + max((depths[each] for each in earlier), default=-1))
    is_named = len(stations) <= MOST_NAMED_STATIONS and max(depths) < MOST_NAMED_COLUMNS
    if is_named:
        _add_waypoints(inputs, depths)
    places = _places(inputs, depths)

    columns, tallest = max(depths) + 1, 2 * max(height for _, height in places.values()) + 1
    figure, axes = charts.canvas(min(max(1.5 * columns, 4.3), 16), min(max(0.55 * tallest + 0.6, 2.2), 16))
    half_width = HALF_WIDTH if is_named else 0.0
    edges = [(start, end) for end, earlier in enumerate(inputs) for start in earlier]
    for start, end in edges[:MOST_ARROWS]:
        (x0, y0), (x1, y1) = places[start], places[end]
        arrow = FancyArrowPatch(
            (x0 + half_width, y0),
            (x1 - half_width, y1),
            arrowstyle="-|>" if end < len(stations) else "-",
            mutation_scale=9,
            color=charts.GREY,
            shrinkA=0,
            shrinkB=0,
        )
        axes.add_patch(arrow)
    if is_named:
        _draw_boxes(axes, stations, places)
    else:
        axes.scatter(*np.transpose(list(places.values())), 8, zorder=3)
    title = "Some edges are left out" if len(edges) > MOST_ARROWS else ""
    axes.set(xlim=(-0.5, columns - 0.5), ylim=(-tallest / 2, tallest / 2), title=title)
    axes.axis("off")
    return charts.picture(figure, "The network, with mean service times relative to the bottleneck's")


def _add_waypoints(inputs: list[list[int]], depths: list[int]) -> None:
    """An edge that skips columns gets a place of its own in each, so that it runs through no station."""
    for end in range(len(inputs)):
        for slot, start in enumerate(inputs[end]):
            for depth in range(depths[start] + 1, depths[end]):
                inputs.append([inputs[end][slot]])
                depths.append(depth)
                inputs[end][slot] = len(depths) - 1


def _places(inputs: Sequence[Sequence[int]], depths: Sequence[int]) -> dict[int, Place]:
    places: dict[int, Place] = {}
    for depth in range(max(depths) + 1):
        members = [index for index, own in enumerate(depths) if own == depth]
        members.sort(key=lambda index: -np.mean([places[earlier][1] for earlier in inputs[index]] or [0]))
        places |= {index: (depth, (len(members) - 1) / 2 - row) for row, index in enumerate(members)}
    return places


def _draw_boxes(axes: Any, stations: Sequence[StationSummary], places: dict[int, Place]) -> None:
    for index, (x, y) in places.items():
        if index >= len(stations):
            axes.plot([x - HALF_WIDTH, x + HALF_WIDTH], [y, y], color=charts.GREY, linewidth=1)
            continue
        name, mean = stations[index].name, stations[index].mean
        name = name if len(name) <= NAME_LENGTH else name[: NAME_LENGTH - 1] + "…"
        corner = x - HALF_WIDTH, y - HALF_HEIGHT
        axes.add_patch(Rectangle(corner, 2 * HALF_WIDTH, 2 * HALF_HEIGHT, fc="#e3f0f8", ec=charts.COLOURS[0]))
        axes.text(x, y, f"{name}\nmean {mean:.2g}", ha="center", va="center", fontsize=8)
