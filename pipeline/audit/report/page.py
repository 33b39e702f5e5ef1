"""``report.html``: one file that needs no network and no other file. Only its sliders need scripts."""

import functools
from typing import Any

import jinja2
import msgspec
from omegaconf import OmegaConf

from ....models.predictors import REGISTRY
from ....models.predictors.formulas.fitted_formula import AFTER_SELECTION
from ...common import charts
from ...common.graph_nodes import Node
from ...common.graph_picture import graph_figure
from ...common.progress import working
from ...common.terminal import duration_text, note, percent
from ...config.literals import escaped
from ..gates import not_to_rely_on, tally
from ..records import Metrics, NetworkSummary, Ranked, SweepSummary
from . import error_maps, figures
from .explorer import Explorer


def _figure(value: Any, digits: int = 4) -> str:
    if value is None or isinstance(value, str):
        return value or "–"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"percent": percent, "figure": _figure, "duration": duration_text}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("report.html.jinja")


def _has_maps(entry: Ranked, metrics: Metrics) -> bool:
    """Against results from elsewhere, the ideal queue's formulas would all show the same gap."""
    is_beside_results = "results" in metrics.provenance and entry.predictor in REGISTRY and entry.origin != "calibrated"
    return entry.kind == "approximation" and bool(entry.points) and not is_beside_results


def _network_picture(network: NetworkSummary) -> charts.Picture:
    nodes = [
        Node(each.name, [f"mean {each.mean:.2g}"], each.after, [""] * len(each.after)) for each in network.stations
    ]
    return charts.picture(graph_figure(nodes), "The network, with mean service times relative to the bottleneck's")


def _graph_picture(sweep: SweepSummary) -> charts.Picture | None:
    """Equal parallel servers, which make two boxes, need none."""
    description = "The system, as it is at one of the sweep's points"
    return charts.picture(graph_figure(sweep.graph), description) if len(sweep.graph) > 2 else None


def drawn(metrics: Metrics) -> dict[str, Any]:
    """The pictures, by their place in the template."""
    note("Drawing the report.")
    mapped = {place: entry for place, entry in enumerate(metrics.ranking) if _has_maps(entry, metrics)}
    with working("Drawing the report"), charts.style():
        maps = dict(zip(mapped, error_maps.error_pictures(list(mapped.values()), metrics.points), strict=True))
        return {
            "ranking": figures.ranking_picture(metrics),
            "errors": [maps.get(place, []) for place in range(len(metrics.ranking))],
            "papers": [
                *figures.curve_pictures(metrics),
                *figures.alpha_pictures(metrics),
                *figures.heavy_traffic_pictures(metrics),
            ],
            "residuals": {
                name: [*figures.length_pictures(fits), figures.residual_picture(name, fits)]
                for name, fits in metrics.regressions.items()
            },
            "sweep": list(figures.sweep_pictures(metrics.sweep)) if metrics.sweep else [],
            "network": metrics.network and _network_picture(metrics.network),
            "graph": metrics.sweep and _graph_picture(metrics.sweep),
        }


def render(metrics: Metrics, stored: dict[str, Any], pictures: dict[str, Any], explorer: Explorer | None) -> str:
    """The page prints the numbers as they are ``stored``."""
    config = OmegaConf.to_yaml(escaped(metrics.provenance["config"]))
    failures = [(not_to_rely_on(gate), gate.text) for gate in metrics.gates if gate.passed is False]
    return _template().render(
        stored,
        pictures=pictures,
        explorer=explorer and msgspec.to_builtins(explorer),
        colours=(*charts.COLOURS[:5], "#000000"),  # its sixth is a second blue
        after_selection=AFTER_SELECTION,
        config=config,
        failures=failures,
        tally=tally(metrics.gates, bool(metrics.fitted)),
    )
