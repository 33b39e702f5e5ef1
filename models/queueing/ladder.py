"""The ladder height of a GI/G/1 queue's random walk, whose geometric sum is the waiting time.

The walk's step is a service time minus the time between arrivals. Its ascending ladder height H is
defective: P(H > 0) is the probability of waiting. Times here are in units of the mean service time.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from ..common.arrays import Array
from ..distributions.families import Distribution
from .tails import Tail, falling, log_grid, tabulate

TARGET_ERROR, LATTICE_ERROR = 4e-5, 0.01
FIRST_CELLS, MOST_CELLS = 2**12, 2**20
# The lattice spans this many decay lengths of the waiting time's tail, so wrap-around is near e^-18.
DECAY_LENGTHS = 36
# Tilting multiplies rounding errors by up to e to this power, so it stops here however fast the tail decays.
MOST_TILT = 10


@dataclass(frozen=True)
class Ladder:
    height: Tail
    mean_wait: float
    error: float = 0.0  # of mean_wait


NO_WAIT = Ladder(Tail(np.array([0.0, 1.0]), np.zeros(2)), 0.0)


def ladder(arrival: Distribution, service: Distribution) -> Ladder:
    if arrival.is_exponential:
        return _poisson_arrivals(1 / arrival.mean, service)
    if service.is_exponential:
        return _exponential_service(arrival, service)
    return factorised(arrival, service)


def _poisson_arrivals(rate: float, service: Distribution) -> Ladder:
    """Pollaczek and Khinchine: the ladder height is the residual service time."""
    x = tabulate(service).x
    height = Tail(x, rate * falling(service.excess(x)), rate * service.excess_squared(x[-1]) / 2)
    return Ladder(height, rate * (1 + service.scv) / (2 * (1 - rate)))


def _exponential_service(arrival: Distribution, service: Distribution) -> Ladder:
    """GI/M/1: the overshoot is memoryless, and the chance of not waiting solves s = 1 − E[exp(−sA)]."""
    gaps = tabulate(arrival)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    half_steps = np.diff(gaps.x)[:, None] / 2
    x = (gaps.x[:-1, None] + half_steps * (1 + nodes)).ravel()
    mass = arrival.survival(x) * (half_steps * weights).ravel()
    mass *= (arrival.mean - gaps.beyond) / mass.sum()

    def miss(free: float) -> float:
        return float(mass @ np.exp(-free * x)) + gaps.beyond * math.exp(-free * gaps.x[-1]) - 1

    if miss(1.0) > -1e-12:
        return NO_WAIT
    free = scipy.optimize.brentq(miss, 0, 1, xtol=1e-15)
    tail = tabulate(service)
    return Ladder(Tail(tail.x, (1 - free) * tail.survival), (1 - free) / free, 1e-6 / free)


def factorised(arrival: Distribution, service: Distribution) -> Ladder:
    """The general case: Wiener–Hopf factorisation on a lattice, refined until it agrees with itself."""
    walk = _Walk(arrival, service)
    if walk.decay is None:
        return NO_WAIT
    span = max(DECAY_LENGTHS / walk.decay, 2.2 * walk.reach)
    solutions: list[_Solution] = []
    cells = FIRST_CELLS
    while True:
        solutions += walk.solve(span, cells, (1,) if solutions else (4, 2, 1))
        coarse, mean_wait = _extrapolated(*solutions[-3:-1]), _extrapolated(*solutions[-2:])
        error = abs(mean_wait - coarse) / 2
        # Extrapolation mends the mean far better than the tail, which needs a lattice that is close already.
        close = abs(solutions[-1].mean_wait - mean_wait) <= LATTICE_ERROR * (1 + mean_wait)
        if (close and error <= TARGET_ERROR * (1 + mean_wait)) or cells >= MOST_CELLS:
            break
        cells *= 2
    if solutions[-1].survival[0] < 1e-12:
        return NO_WAIT
    mean_wait = max(mean_wait + walk.lumping_shortfall, solutions[-1].mean_wait / 4)
    # Kingman's upper bound holds for every queue, so passing it is an error that the lattices did not see.
    excess = mean_wait - (service.scv + arrival.scv * arrival.mean**2) / (2 * walk.drift)
    height = walk.height(*solutions[-2:])
    if walk.lumped:
        height = _with_mean(height, mean_wait * (1 - height.survival[0]), walk.cut / 8)
    return Ladder(height, mean_wait, max(error + walk.lumping_error, excess))


def _with_mean(height: Tail, mean: float, body: float) -> Tail:
    """The law stretched to ``mean`` up to about ``body`` only: the lattice errs there, and not in the far tail."""
    moved = height.x / (1 + height.x / body)
    stretch = (mean - height.mean) / Tail(moved, height.survival).mean
    return Tail(height.x + np.clip(stretch, -0.5, 0.5) * moved, height.survival, height.beyond)


@dataclass(frozen=True)
class _Solution:
    step: float
    survival: Array  # P(H > n steps)
    mean_wait: float
    added_variance: float

    def odds(self) -> tuple[Array, Array]:
        """Points x, and P(H > x) over the chance of not waiting there."""
        odds = self.survival / max(1 - self.survival[0], 1e-12)
        return np.append(0, self.step * (np.arange(len(odds)) + 0.5)), np.append(1.5 * odds[0] - 0.5 * odds[1], odds)


def _error_share(coarse: _Solution, fine: _Solution) -> float:
    """The fine lattice's error over the two lattices' difference; errors are linear in the added variance."""
    drop = coarse.added_variance - fine.added_variance
    return min(max(fine.added_variance, 0) / drop, 2.0) if drop > 0 else 0.0


def _extrapolated(coarse: _Solution, fine: _Solution) -> float:
    return float(fine.mean_wait + (fine.mean_wait - coarse.mean_wait) * _error_share(coarse, fine))


class _Walk:
    """The random walk, with a far service tail lumped at its own mean so that a lattice can hold it."""

    def __init__(self, arrival: Distribution, service: Distribution) -> None:
        self.arrival, self.service = arrival, service
        self.drift = arrival.mean - 1
        tail = tabulate(service)
        # Past `cut`, a job's size no longer matters to how the busy period that it starts will end.
        self.cut = 30 * arrival.mean * (1 + arrival.scv)
        self.lumped = tail.x[-1] > 2 * self.cut and float(service.survival(self.cut)) > 1e-13
        self.reach = float(tail.x[min(int(np.sum(tail.survival > 1e-13)), len(tail.x) - 1)])
        self.lumping_shortfall = self.lumping_error = lost_variance = 0.0
        if self.lumped:
            self._cut_mass, self._cut_excess = (float(service.survival(self.cut)), float(service.excess(self.cut)))
            self.reach = self.cut + self._cut_excess / self._cut_mass
            lost_variance = service.excess_squared(self.cut) - self._cut_excess**2 / self._cut_mass
            self.lumping_shortfall = lost_variance / (2 * self.drift)
            self.lumping_error = self.lumping_shortfall * float(arrival.excess(self.cut)) / self.drift
        elif tail.beyond:
            self.lumping_shortfall = service.excess_squared(self.reach) / (2 * self.drift)
        self.service_square = 1 + service.scv - 2 * self.drift * self.lumping_shortfall
        self.decay = self._decay_rate(tail, tabulate(arrival))

    def _decay_rate(self, service: Tail, gaps: Tail) -> float | None:
        """Cramér's root of E[exp(θ(S − A))] = 1, or ``None`` if no task ever waits."""
        shortest_gap = gaps.x[max(int(np.sum(gaps.survival >= 1 - 1e-13)) - 1, 0)]
        if self.reach <= shortest_gap * (1 + 1e-8):
            return None
        sizes, size_mass = _cell_masses(service)
        kept = sizes <= (self.cut if self.lumped else self.reach)
        sizes, size_mass = (
            np.append(sizes[kept], self.reach),
            np.append(size_mass[kept], size_mass[~kept].sum() + 1e-300),
        )
        lengths, length_mass = _cell_masses(gaps)
        # The root is sensitive to the drift, which the grids only approximate.
        sizes, lengths = sizes / (sizes @ size_mass), lengths * self.arrival.mean / (lengths @ length_mass)

        def growth(log_rate: float) -> float:
            rate = math.exp(log_rate)
            up, down = (
                size_mass @ np.exp(rate * (sizes - sizes[-1])),
                length_mass @ np.exp(rate * (lengths[0] - lengths)),
            )
            return math.log(up * down) / rate + sizes[-1] - lengths[0]

        variance = self.service_square - 1 + self.arrival.scv * self.arrival.mean**2
        fastest = math.log(2 * MOST_TILT / self.reach)
        slowest = min(math.log(1e-3 * self.drift / (variance + self.drift * self.reach)), fastest - 1)
        if growth(fastest) <= 0:
            return math.exp(fastest)
        # A rough root will do, and bisection spares most commands the import of scipy.optimize.
        while fastest - slowest > 0.04:
            middle = (slowest + fastest) / 2
            slowest, fastest = (middle, fastest) if growth(middle) < 0 else (slowest, middle)
        return math.exp((slowest + fastest) / 2)

    def _service_excess(self, x: Array) -> Array:
        """At points that end past the reach."""
        if not self.lumped:
            excess = self.service.excess(np.minimum(x, self.reach))
            return np.maximum(excess - excess[-1], 0)
        excess = np.maximum(self._cut_excess - (x - self.cut) * self._cut_mass, 0)
        excess[x < self.cut] = self.service.excess(x[x < self.cut])
        return excess

    def solve(self, span: float, cells: int, strides: tuple[int, ...]) -> list[_Solution]:
        """On the lattices of every so many of ``cells`` points, the coarsest first. The laws are read once for all."""
        step, longest = span / cells, min(tabulate(self.arrival).x[-1], span + self.reach)
        excesses = [
            (excess(step * np.arange(math.ceil(end / step) + 2 * strides[0] + 1)), end)
            for excess, end in ((self._service_excess, self.reach), (self.arrival.excess, longest))
        ]
        solutions = []
        for stride in strides:
            own = step * stride
            sizes, lengths = (
                _lattice_masses(excess[::stride][: math.ceil(end / own) + 2], own) for excess, end in excesses
            )
            solutions.append(self._on_lattice(sizes, lengths, own, cells // stride))
        return solutions

    def _on_lattice(self, sizes: Array, lengths: Array, step: float, cells: int) -> _Solution:
        assert self.decay is not None
        size_at, length_at = step * np.arange(len(sizes)), step * np.arange(len(lengths))
        gap_square = self.arrival.mean**2 * (1 + self.arrival.scv)
        far, far_mass = length_at[-1], max(1 - float(lengths.sum()), 0.0)
        far_square = far * far * (far_mass - self.arrival.tail_moment(0, far)) + self.arrival.tail_moment(2, far)
        added = sizes @ size_at**2 - self.service_square + lengths @ length_at**2 + far_square - gap_square

        # On a circle tilted by half the decay rate |φ| < 1, so log(1 − φ) has no singularity to alias.
        tilt = self.decay / 2
        while True:
            up, down = sizes * np.exp(tilt * size_at), lengths * np.exp(-tilt * length_at)
            if up.sum() * down.sum() < 1 or tilt < 1e-3 * self.decay:
                break
            tilt /= 2
        wrapped = np.bincount(np.arange(len(down)) % cells, down, cells)
        series = np.fft.irfft(_complex_log(1 - np.fft.rfft(up, cells) * np.fft.rfft(wrapped).conj()))
        series[0] = series[cells // 2 :] = 0
        ascents = -np.fft.irfft(np.exp(np.fft.rfft(series)))[1 : len(sizes)]
        ascents = np.maximum(ascents * np.exp(-tilt * size_at[1:]), 0)
        survival = np.append(np.cumsum(ascents[::-1])[::-1], 0)
        mean_wait = step * survival.sum() / max(1 - survival[0], 1e-12)
        return _Solution(step, survival, mean_wait, float(added))

    def height(self, coarse: _Solution, fine: _Solution) -> Tail:
        """The ladder height of the real walk: the lattices', extrapolated, with the far tail put back."""
        # Per chance of not waiting, the tail does not depend on the ascents too short for a lattice to see.
        x, odds = fine.odds()
        odds = np.maximum(odds + _error_share(coarse, fine) * (odds - np.interp(x, *coarse.odds())), odds / 2)
        # Extrapolation rings at a jump; averaging the ringing out keeps the area under the tail.
        if np.diff(odds[x < self.cut / 2] if self.lumped else odds).max(initial=0) > 1e-10 * odds[0]:
            odds = scipy.optimize.isotonic_regression(odds, increasing=False).x
        beyond = 0.0
        if self.lumped:
            # Far out, renewal theory makes that ratio the service's excess over the drift, a little shifted.
            near = x < self.cut / 2
            seam = x[near][-1]
            far = log_grid(max(seam, self.cut / 4) * 1.005, tabulate(self.service).x[-1])
            around = seam * np.linspace(0.5, 1.5, 101)
            shift = np.interp(-odds[near][-1], -self.service.excess(around) / self.drift, around) - seam
            x, odds = np.r_[x[near], far], np.r_[odds[near], self.service.excess(far + shift) / self.drift]
            beyond = self.service.excess_squared(far[-1] + shift) / (2 * self.drift)
        free = 1 / (1 + odds[0])
        return Tail(x, falling(odds * free), beyond * free)


def _complex_log(z: np.ndarray) -> np.ndarray:
    """NumPy's own is several times slower near |z| = 1, for a relative accuracy that a Fourier sum cannot use."""
    return np.log(z.real**2 + z.imag**2) / 2 + 1j * np.angle(z)


def _cell_masses(tail: Tail) -> tuple[Array, Array]:
    """The law as point masses at the middles of its grid's cells."""
    x, mass = np.append(0, (tail.x[1:] + tail.x[:-1]) / 2), -np.diff(np.append(1, tail.survival))
    return x[mass > 0], mass[mass > 0]


def _lattice_masses(excess: Array, step: float) -> Array:
    """Masses on the lattice that keep the mean, from E[(X − x)⁺] at its points."""
    survival = np.concatenate([[1], (excess[:-1] - excess[1:]) / step])
    return survival[:-1] - survival[1:]
