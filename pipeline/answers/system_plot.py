"""A simulated system's picture: its servers, with the use and the waits of each."""

import math
from pathlib import Path

from ...models.systems.kinds import System
from ..common import charts
from ..common.graph_nodes import Node, nodes_of
from ..common.graph_picture import graph_figure
from ..common.terminal import percent, time_text
from ..engine.estimates import Estimate
from ..engine.tables import bottleneck_of
from .plot_files import save_plot


def draw(system: System, estimate: Estimate, path: Path) -> None:
    nodes, uses = nodes_of(system), estimate.server_use()
    named, bottleneck = {node.name: node for node in nodes}, bottleneck_of(uses)
    for row in uses:
        if row.server not in named:
            # Parallel servers that differ have a row for each kind.
            nodes.append(named.setdefault(row.server, Node(row.server, [], [1], [""])))
        node = named[row.server]
        node.is_marked = row.server == bottleneck
        shares = {"slots": row.slot_use, "cores": row.core_use}
        node.lines += [f"▸ {name} {percent(share)} used" for name, share in shares.items() if not math.isnan(share)]
        node.lines += [f"▸ p99 wait {time_text(float(f'{row.wait_p99:.3g}'), system.unit)}"] * bool(row.wait_p99)
        node.lines += [f"▸ {percent(row.refused)} refused"] * bool(row.refused)
        node.lines += ["▸ the bottleneck"] * node.is_marked
    with charts.style():
        save_plot(graph_figure(nodes), path)
