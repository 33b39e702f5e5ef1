"""The stationary response time of a single FIFO GI/G/1 queue."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..common import checks
from ..common.arrays import Array
from ..distributions.families import Distribution, Mixture, with_mean
from ..distributions.pieces import SamplePiece
from ..systems.clients import check_law
from ..systems.fork_join import ForkJoin, Server
from .ladder import Ladder, ladder
from .tails import Lattices, Tail, falling, log_grid, tabulate

PROMISED_ERROR = 2e-4
# The grid blurs a wait's atoms: where it is all atoms, a quantile is off by about this share.
LUMP_ERROR = 3e-3
# How many mean waits the grid covers, which leaves a light tail below e^-32.
WAIT_LENGTHS = 32
# Nodes that follow a short wait added to a nearly constant service time.
_NEAR_SERVICE = np.linspace(0.05, 12, 120)


@dataclass(frozen=True)
class SingleQueue:
    """The stationary response time of one queue, as ``solve_queue`` returns it.

    Attributes:
        mean: The mean response time.
        mean_wait: The mean time before service.
        wait_probability: The share of tasks that wait at all.
        error: The mean's estimated relative error. ``warnings`` says if it is unusually large.
        response: The law on a grid, which ``survival`` and ``quantile`` read.

    Example:
        >>> from forkcal.models import Exponential, solve_queue
        >>> queue = solve_queue(Exponential(2), Exponential(1))
        >>> round(queue.wait_probability, 3), round(queue.quantile(0.99), 1)
        (0.5, 9.2)
    """

    mean: float
    mean_wait: float
    wait_probability: float
    error: float
    response: Tail = field(repr=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.error <= PROMISED_ERROR:
            return ()
        return (f"The single-queue solver reached only about {self.error:.2%} here, short of its usual 0.02%.",)

    def survival(self, x: ArrayLike) -> Array:
        """P(response time > ``x``), as an array of the shape of ``x``."""
        return self.response.at(x)

    def quantile(self, level: float) -> float:
        """The response time at a ``level`` such as 0.99."""
        return float(self.response.quantile_of_max(checks.quantile_level(level)))

    def scaled(self, factor: float) -> "SingleQueue":
        """The same queue with every time multiplied by ``factor``."""
        mean, mean_wait = self.mean * factor, self.mean_wait * factor
        return SingleQueue(mean, mean_wait, self.wait_probability, self.error, self.response.scaled(factor))


def solve_queue(arrival: Distribution, service: Distribution) -> SingleQueue:
    """Solve the FIFO GI/G/1 queue numerically.

    Args:
        arrival: The law of the time between arrivals.
        service: The law of the service time, whose mean must be the shorter.

    Returns:
        A ``SingleQueue``, with the mean response time and its whole law.

    Example:
        >>> from forkcal.models import Deterministic, Exponential, solve_queue
        >>> round(solve_queue(Exponential(2), Deterministic(1)).mean, 4)
        1.5
    """
    check_law("arrival", arrival)
    ForkJoin(1, arrival, service)  # refuses anything but two distributions with a load below 1
    return solve_server(arrival, service)


def solved(arrival: Distribution, server: Server) -> SingleQueue:
    """One server of a system, as a queue that ``arrival`` feeds directly."""
    if server.local_rate:
        return solve_server(arrival, server.service, server.local_rate, server.local_service)
    return solve_server(arrival, server.service)


# A small design is solved once for all its stages.
@lru_cache(maxsize=512)
def solve_server(
    arrival: Distribution, service: Distribution, local_rate: float = 0.0, local_service: Distribution | None = None
) -> SingleQueue:
    """The response time of a job's task at one server. Local traffic needs Poisson job arrivals."""
    work = service
    if local_rate and local_service:
        total_rate = 1 / arrival.mean + local_rate
        arrival = with_mean(arrival, 1 / total_rate)
        if local_service != service:
            work = Mixture([1 - local_rate / total_rate, local_rate / total_rate], [service, local_service])
    unit = work.mean
    found = ladder(with_mean(arrival, arrival.mean / unit), with_mean(work, 1.0))
    response, mean_wait = response_of(found, with_mean(service, service.mean / unit))
    mean = mean_wait + service.mean / unit
    error = max(found.error, abs(response.mean - mean) / 4) / mean
    # The grid's own integral is off by parts in 1e5; stretching it makes the law and the mean agree.
    stretch = mean / response.mean if mean_wait else 1.0
    return SingleQueue(
        mean * unit, mean_wait * unit, float(found.height.survival[0]), error, response.scaled(unit * stretch)
    )


def lumpiness(arrival: Distribution, services: Iterable[Distribution]) -> float:
    """From 0 to 1, the size of the atoms that a wait can have. It has none unless both laws do."""
    return math.sqrt(_largest_atom(arrival) * max(map(_largest_atom, services)))


def _largest_atom(law: Distribution) -> float:
    samples = [(weight, piece) for weight, piece in law.pieces if isinstance(piece, SamplePiece)]
    return max((weight * piece.largest_share for weight, piece in samples), default=0.0)


def response_of(found: Ladder, service: Distribution) -> tuple[Tail, float]:
    """The law of service plus a geometric sum of ladder heights, and the mean wait."""
    own, waiting = tabulate(service), float(found.height.survival[0])
    if waiting < 1e-13 or found.mean_wait < 1e-13:
        return own, 0.0
    free = 1 - waiting
    height = found.height.scaled(found.mean_wait * free / found.height.mean)
    # The size-biased height, not the mean one, sets the length of a light tail.
    sizes = float(height.x @ (height.survival * height.weights)) / height.mean
    end = max(own.x[-1], height.x[-1]) + WAIT_LENGTHS * (found.mean_wait + sizes)
    x = np.unique(np.r_[own.x, log_grid(own.x[-1], end), service.mean + height.mean / waiting * _NEAR_SERVICE])

    cells = int(2 ** np.clip(math.ceil(math.log2(160 / free)), 10, 15))
    lattices = Lattices(2 * service.mean, end, cells)
    steps, work = lattices.transform(height.excess), lattices.transform(own.excess)
    wait = steps / (free + lattices.one_minus_z * steps)
    waited = lattices.invert(wait * (1 - lattices.one_minus_z * work) + waiting * work, x, waiting)
    # Tasks that do not wait keep the service law's jumps, which a lattice would blur.
    served = own.at(x)
    return Tail(x, falling(free * served + np.maximum(waited, waiting * served)), height.beyond / free), found.mean_wait
