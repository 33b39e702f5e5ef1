"""How results show in a notebook. Every text is escaped, since names come from users' files."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape

from .checks import quantile_label

Interval = tuple[float, float] | None


def html(title: str, headers: Sequence[str], rows: Iterable[Sequence[object]], notes: Iterable[str] = ()) -> str:
    def line(cells: Sequence[object], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(_text(cell))}</{tag}>" for cell in cells) + "</tr>"

    table = f"<table>{line(headers, 'th')}{''.join(line(row, 'td') for row in rows)}</table>"
    return f"<p><strong>{escape(title)}</strong></p>{table}" + "".join(f"<p>{escape(note)}</p>" for note in notes)


def _text(cell: object) -> str:
    if isinstance(cell, tuple):
        return f"{cell[0]:.5g} or more" if math.isinf(cell[1]) else f"{cell[0]:.5g} to {cell[1]:.5g}"
    if isinstance(cell, float):
        return "–" if math.isnan(cell) else f"{cell:.5g}"
    return "–" if cell is None else str(cell)


def figures_html(
    title: str,
    unit: str | None,
    mean: tuple[float, Interval],
    quantiles: tuple[Mapping[float, float], Mapping[float, Interval]],
    shares: tuple[Mapping[float, float], Mapping[float, Interval]],
    warnings: Iterable[str],
    outcomes: Mapping[str, tuple[float, Interval]],
) -> str:
    """A response time's figures. The quantiles and the shares each come as values and intervals."""
    rows = [["mean", *mean]]
    rows += [[quantile_label(level), time, quantiles[1].get(level)] for level, time in quantiles[0].items()]
    rows += [[f"share over {time:g}", share, shares[1].get(time)] for time, share in shares[0].items()]
    rows += [[name.replace("_", " "), *outcome] for name, outcome in outcomes.items()]
    headers = ["", f"value ({unit})" if unit else "value", "95% interval"]
    return html(title, headers, rows, (f"Warning: {warning}" for warning in warnings))
