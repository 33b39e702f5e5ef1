"""The picture of a graph of servers, from left to right."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, Rectangle

from . import charts
from .graph_nodes import Node

MOST_NAMED_NODES, MOST_NAMED_COLUMNS, MOST_ARROWS, NAME_LENGTH = 60, 11, 600, 22
# In inches: a character of a box's text, and a line of it.
CHARACTER, LINE = 0.068, 0.16

Place = tuple[float, float]
Input = tuple[int, str]


def graph_figure(nodes: Sequence[Node]) -> Figure:
    """Nodes in columns by depth, each column ordered to follow its inputs."""
    inputs, depths = [list(zip(node.after, node.labels, strict=True)) for node in nodes], list[int]()
    for node in nodes:
        depths.append(1 + max((depths[earlier] for earlier in node.after), default=-1))
    is_named = len(nodes) <= MOST_NAMED_NODES and max(depths) < MOST_NAMED_COLUMNS
    texts = [[_short(node.name), *map(_short, node.lines, [2 * NAME_LENGTH] * len(node.lines))] for node in nodes]
    if is_named:
        _add_waypoints(inputs, depths)
    places = _places(inputs, depths)

    labels = [label.split("\n") for own in inputs for _, label in own] or [[""]]
    box = CHARACTER * max(len(line) for text in texts for line in text) + 0.2, LINE * max(map(len, texts)) + 0.1
    gap = 0.5 + CHARACTER * max(len(line) for label in labels for line in label)
    cell = (box[0] + gap, max(box[1], LINE * max(map(len, labels))) + 0.25) if is_named else (0.4, 0.2)
    half = (box[0] / cell[0] / 2, box[1] / cell[1] / 2) if is_named else (0.0, 0.0)
    columns, rows = max(depths) + 1, 2 * max(height for _, height in places.values()) + 1
    width, height = cell[0] * (columns - 1 + 2 * half[0]) + 0.4, cell[1] * rows + 0.2
    figure, axes = (
        charts.canvas(max(width, 2.5), height) if is_named else charts.canvas(*np.clip([width, height], 3, 16))
    )

    edges = [(start, end, label) for end, own in enumerate(inputs) for start, label in own]
    for start, end, label in edges[:MOST_ARROWS]:
        ends = np.add([places[start], places[end]], [(half[0], 0), (-half[0], 0)])
        style = "-|>" if end < len(nodes) else "-"
        axes.add_patch(
            FancyArrowPatch(*ends, arrowstyle=style, mutation_scale=9, color=charts.GREY, shrinkA=0, shrinkB=0)
        )
        if label and is_named:
            backing = {"fc": "white", "ec": "none", "pad": 1}
            axes.text(*ends.mean(axis=0), label, ha="center", va="center", fontsize=7, color=charts.GREY, bbox=backing)
    for index, place in places.items() if is_named else ():
        if index < len(nodes):
            _draw_box(axes, nodes[index], texts[index], place, half)
        else:
            axes.plot([place[0] - half[0], place[0] + half[0]], [place[1]] * 2, color=charts.GREY, linewidth=1)
    if not is_named:
        axes.scatter(*np.transpose(list(places.values())), 8, zorder=3)
    margin = half[0] + 0.1 / cell[0]
    title = "Some edges are left out" if len(edges) > MOST_ARROWS else ""
    axes.set(xlim=(-margin, columns - 1 + margin), ylim=(-rows / 2, rows / 2), title=title)
    axes.axis("off")
    return figure


def _short(text: str, most: int = NAME_LENGTH) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def _add_waypoints(inputs: list[list[Input]], depths: list[int]) -> None:
    """An edge that skips columns gets a place of its own in each, so that it runs through no box."""
    for end in range(len(inputs)):
        for slot, (start, label) in enumerate(inputs[end]):
            for depth in range(depths[start] + 1, depths[end]):
                inputs.append([(inputs[end][slot][0], "")])
                depths.append(depth)
                inputs[end][slot] = len(depths) - 1, label


def _places(inputs: Sequence[Sequence[Input]], depths: Sequence[int]) -> dict[int, Place]:
    places: dict[int, Place] = {}
    for depth in range(max(depths) + 1):
        members = [index for index, own in enumerate(depths) if own == depth]
        members.sort(key=lambda index: -np.mean([places[earlier][1] for earlier, _ in inputs[index]] or [0]))
        places |= {index: (depth, (len(members) - 1) / 2 - row) for row, index in enumerate(members)}
    return places


def _draw_box(axes: Any, node: Node, text: Sequence[str], place: Place, half: Place) -> None:
    fill, edge = ("#fbe5d6", charts.COLOURS[1]) if node.is_marked else ("#e3f0f8", charts.COLOURS[0])
    axes.add_patch(Rectangle((place[0] - half[0], place[1] - half[1]), 2 * half[0], 2 * half[1], fc=fill, ec=edge))
    for row, line in enumerate(text):
        shift = 0, 72 * LINE * ((len(text) - 1) / 2 - row)
        weight = "normal" if row else "bold"
        axes.annotate(line, place, shift, textcoords="offset points", ha="center", va="center", size=8, weight=weight)
