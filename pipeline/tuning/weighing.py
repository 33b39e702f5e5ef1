"""A few rows cannot show where the knee is. So all the curves are weighed, and answers come from those that count."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from ...models.common.arrays import Array
from ...models.systems.binding import CLIENTS, RATE, Curve, Level
from ..fitted_systems.corrections import least_factors
from .rows import Rows
from .shapes import ClosedShapes, OpenShapes, Shapes

# The draws of the numbers that the figures share and of those that each has, and the curves that are kept of them.
SHARED_DRAWS, OWN_DRAWS, MEMBERS = 512, 128, 2000
# A row's error is Student's, of so many degrees of freedom. It may be these multiples of the usual, with these chances.
DEGREES, NOISES, NOISE_CHANCES = 4, (1, 2.5, 6, 15), (0.98, 0.012, 0.005, 0.003)
# A light run is often slow from cold caches, so at no load it has this many times the error.
IDLE_NOISE = 3
# Figures of the same jobs count together as this many; and since no shape is the truth, all the loads as this many.
FIGURES_WORTH, LOADS_WORTH = 1.5, 10
BAND = (0.5, 0.025, 0.975)
# A curve has so many points besides the rows. That of clients goes on to this many times the most that were tested.
POINTS, MORE_CLIENTS = 24, 30
# A mean that no row gives is this share of the median, and less of a higher quantile; it may be off by this factor.
GUESSED_MEAN, GUESS_REACH = 1.1, 1.6


def _even_draws(count: int, steps: Sequence[float]) -> list[Array]:
    """A Kronecker sequence, which fills a cube evenly."""
    return [((0.5 + np.arange(count)) * step) % 1 for step in steps]


_SHARED = _even_draws(SHARED_DRAWS, (1 / SHARED_DRAWS, 0.8191725134, 0.6710436067, 0.5497004779))
_OWN = _even_draws(OWN_DRAWS, (0.7548776662, 0.5698402910))


@dataclass(frozen=True, eq=False)
class _Members:
    """One figure's part of each curve that was kept."""

    own: list[Array]
    scale: Array
    noise: Array  # a factor for what a run at any load has of its own


@dataclass(frozen=True, eq=False)
class Weighed:
    """Curves that were drawn by their weights. For clients, a shape's load is the other jobs that a job meets."""

    rows: Rows
    think: float
    shapes: Shapes
    shared: list[Array]
    members: dict[Level, _Members]
    noises: dict[Level, float]  # the rows' errors, as multiples of the usual

    @classmethod
    def of(cls, rows: Rows, capacity: tuple[float, float], think: float, seed: int) -> Self:
        places, rng = _places(rows, think), np.random.default_rng(seed)
        lone_time = min(float(np.nanmin(values)) for values in rows.values.values())
        busiest = float(places.max())
        shapes = OpenShapes(places[-1], capacity, lone_time) if rows.axis == RATE else ClosedShapes(busiest)
        logs = np.log(shapes.at([each[:, None] for each in _SHARED], _OWN, places[:, None, None]).astype(np.float32))
        fits = {level: _fit(logs, rows, level) for level in rows.values}
        evidence = sum(special.logsumexp(weights, axis=(1, 2)) for weights, _ in fits.values())
        chosen = _drawn(np.repeat([evidence * min(FIGURES_WORTH / len(fits), 1)], MEMBERS, 0), rng)
        members, noises = {}, {}
        # On the same random numbers, a curve is high or low in all its figures.
        luck = rng.standard_normal(MEMBERS)
        for level, (weights, scales) in fits.items():
            own, noise = np.divmod(_drawn(weights[chosen].reshape(MEMBERS, -1), rng), len(NOISES))
            errors = np.take(NOISES, noise) * rows.errors[level][-1]
            members[level] = _Members([each[own] for each in _OWN], np.exp(scales[chosen, own]), np.exp(errors * luck))
            noises[level] = float(np.median(np.take(NOISES, noise)))
        return cls(rows, think, shapes, [each[chosen] for each in _SHARED], members, noises)

    def figures(self, places: Array, level: Level) -> Array:
        """By place and curve. ``places`` may differ between the curves too."""
        own = self.members[level]
        return own.scale * self.shapes.at(self.shared, own.own, np.reshape(places, (len(places), -1)))

    def curve(self) -> Curve:
        """The median and the 95% band along the rows' own axis, brought within the noise of each row."""
        rows = self.rows
        places = self._rates() if rows.axis == RATE else self._others()
        bands = {
            level: np.quantile(self.figures(places, level) * own.noise, BAND, axis=1, method="nearest")
            for level, own in self.members.items()
        }
        first = next(iter(bands.values()))[0]
        loads = places if rows.axis == RATE else 1 + places * (1 + self.think / first)
        fitted = Curve(rows.axis, loads, bands)
        loads = np.unique(np.r_[rows.loads, loads[np.abs(np.log(loads[:, None] / rows.loads)).min(axis=1) > 0.01]])
        bound = {}
        for level, values in rows.values.items():
            # It goes through each row, unless they scatter more than runs usually do.
            noise = rows.errors[level] * (min(self.noises[level], NOISES[1]) - 1)
            factors = least_factors(values, fitted.at(rows.loads, level)[0], noise)
            bound[level] = fitted.at(loads, level) * np.interp(loads, rows.loads, factors)
        return Curve(rows.axis, loads, bound if None in bound else {None: _guessed_mean(bound)} | bound)

    def _rates(self) -> Array:
        """Closer together towards the likeliest capacity, and with each row's end among them."""
        assert isinstance(self.shapes, OpenShapes)
        capacities = np.quantile(self.shapes.capacity(self.shared), BAND, method="nearest") * (1 + 1e-9)
        approach = capacities[0] * (1 - np.geomspace(0.999, 0.005, POINTS - 6))
        return np.unique(np.r_[approach, self.rows.loads, np.geomspace(capacities[1], capacities[2], 6), capacities])

    def _others(self) -> Array:
        places = _places(self.rows, self.think)
        return np.unique(np.r_[np.geomspace(1, MORE_CLIENTS * (places.max() + 1), POINTS) - 1, places])

    def shows_rise(self) -> bool:
        """Whether the busiest row is slower than the fastest by more than the noise."""
        rows = self.rows
        return any(
            np.log(rows.filled(level)[-1] / rows.filled(level).min()) > rows.errors[level][-1] for level in rows.values
        )


def _places(rows: Rows, think: float) -> Array:
    if rows.axis == RATE:
        return rows.loads
    times = rows.filled(next(iter(rows.values)))
    return (rows.loads - 1) * times / (times + think)


def _fit(shapes: Array, rows: Rows, level: Level) -> tuple[Array, Array]:
    """For each shape, the log of its weight under each noise, and that of its scale. ``shapes`` are logs too."""
    values, is_known = rows.values[level], np.isfinite(rows.values[level])
    is_cold = np.arange(len(values)) < np.nanargmin(values)
    # Whatever makes an idle run slower than a busier one is no part of any shape.
    excess = np.where(is_cold, np.log(values / np.nanmin(values)), 0)
    lightness = (1 - rows.loads / rows.loads[-1]) ** 4
    errors = np.hypot(rows.errors[level] * (1 + (IDLE_NOISE - 1) * lightness), excess)[is_known]
    misses = np.log(values[is_known], dtype=np.float32)[:, None, None] - shapes[is_known]
    precisions = (errors**-2).astype(np.float32)[:, None, None]
    weights = np.broadcast_to(precisions, misses.shape)
    for _ in range(3):
        scales = (weights * misses).sum(axis=0) / weights.sum(axis=0)
        squares = precisions * (misses - scales) ** 2
        weights = precisions / (DEGREES + squares)
    worth = min(LOADS_WORTH / len(errors), 1)
    by_noise = [
        np.log(chance)
        - worth * ((DEGREES + 1) / 2 * np.log1p(squares / (DEGREES * noise**2)).sum(axis=0))
        - worth * (len(errors) - 1) * np.log(noise)
        for noise, chance in zip(NOISES, NOISE_CHANCES, strict=True)
    ]
    return np.stack(by_noise, axis=-1), scales


def _drawn(log_weights: Array, rng: np.random.Generator) -> np.ndarray:
    """A column for each row, with the rows' draws spread evenly."""
    shares = np.cumsum(special.softmax(log_weights.astype(float), axis=1), axis=1)
    draws = (rng.permutation(len(shares)) + 0.5) / len(shares)
    return np.minimum((shares < draws[:, None]).sum(axis=1), shares.shape[1] - 1)


def _guessed_mean(quantiles: dict[Level, Array]) -> Array:
    level = min(quantiles, key=lambda each: abs((each or 0) - 0.5))
    assert level
    ratio = np.exp(0.45 * special.ndtri(level))
    reach = GUESS_REACH * max(ratio, 1 / ratio)
    return GUESSED_MEAN * quantiles[level] / ratio * np.array([[1], [1 / reach], [reach]])


def at_open_arrivals(curve: Curve, think: float) -> Curve:
    """From a curve of clients: a job that meets as many others takes as long, and Little's law gives the rate."""
    assert curve.axis == CLIENTS
    means = curve.figures[None]
    rates = np.maximum.accumulate((curve.loads - 1) / (means + think), axis=1)
    peaks = rates[:, -1]
    loads = np.unique(np.r_[peaks[0] * (1 - np.geomspace(0.999, 0.005, POINTS - 3)), peaks])
    figures = {}
    for level, rows in curve.figures.items():
        inverse = [np.interp(loads, rate, 1 / row) for rate, row in zip(rates, rows, strict=True)]
        figures[level] = np.where(loads < peaks[:, None], 1 / np.array(inverse), np.inf)
    return Curve(RATE, loads, figures)
