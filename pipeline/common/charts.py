"""The look of every chart. Colours are Okabe and Ito's, which colour-blind readers can tell apart."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "os^Dv<>P"
GREY = "#666666"
WIDTH, HEIGHT, DPI = 4.3, 3.3, 120
_SETTINGS: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # or each title is placed by measuring every label
    "axes.formatter.useoffset": False,
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "text.parse_math": False,  # a station named $x$ is not a formula
}


@contextmanager
def style() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def canvas(width: float = WIDTH, height: float = HEIGHT) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots()


def quick_canvas(right: float = 0.94) -> tuple[Figure, Any]:
    """With fixed margins, for the many charts of one kind: fitting margins to the labels draws everything twice."""
    figure = Figure(figsize=(WIDTH, HEIGHT))
    return figure, figure.add_axes((0.16, 0.14, right - 0.16, 0.78))


def logarithmic(axes: Any, side: str, values: Any) -> None:
    """A log axis with plain labels, linear near zero if the values reach it."""
    axis, low, high = getattr(axes, f"{side}axis"), min(values), max(values)
    if high <= 0 or (low > 0 and high < 4 * low):
        return
    if low > 0:
        getattr(axes, f"set_{side}scale")("log")
        axis.set_major_locator(ticker.LogLocator(subs=(1,) if high > 150 * low else (1, 2, 5)))
    else:
        getattr(axes, f"set_{side}scale")("symlog", linthresh=0.1, linscale=0.4)
        getattr(axes, f"set_{side}lim")(-0.02, 1.4 * high)
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_locator(ticker.NullLocator())


def legend_below(figure: Figure, columns: int = 3) -> None:
    figure.legend(loc="outside lower center", ncols=columns)


@dataclass(frozen=True)
class Picture:
    description: str
    data: str
    kind: str = "png"


def picture(figure: Figure, description: str) -> Picture:
    figure.set_dpi(DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return _encoded(canvas, description)


def vector_picture(figure: Figure, description: str) -> Picture:
    """For a figure that may go into a paper."""
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": description}):
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return Picture(description, base64.b64encode(buffer.getvalue()).decode(), "svg+xml")


class Frame:
    """A figure that is drawn once, for many pictures that differ only in the ``changing`` artists."""

    def __init__(self, figure: Figure, changing: Sequence[Artist]) -> None:
        figure.set_dpi(DPI)
        self.canvas, self.changing = FigureCanvasAgg(figure), changing
        for artist in changing:
            artist.set_animated(True)
        self.canvas.draw()
        self.background = self.canvas.copy_from_bbox(figure.bbox)

    def picture(self, description: str) -> Picture:
        self.canvas.restore_region(self.background)
        for artist in self.changing:
            self.canvas.figure.draw_artist(artist)
        return _encoded(self.canvas, description)


def _encoded(canvas: FigureCanvasAgg, description: str) -> Picture:
    # A palette makes the page a third of the size.
    small = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    # The fast method averages the background with the edges of what is drawn on it.
    palette, background = list(small.getpalette() or ()), 3 * int(np.asarray(small)[0, 0])
    small.putpalette([*palette[:background], 255, 255, 255, *palette[background + 3 :]])
    buffer = io.BytesIO()
    small.save(buffer, "png")
    return Picture(description, base64.b64encode(buffer.getvalue()).decode())
