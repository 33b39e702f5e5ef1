"""A closed loop of clients, which takes the place of a system's arrival law."""

import math
from dataclasses import dataclass
from typing import Any, NoReturn

from ..common import checks
from ..common.errors import InputError
from ..distributions.families import Distribution
from ..distributions.joint import Joint

MAX_CLIENTS = 100_000
# The numbers of a closed loop, as tables and sweeps name them.
CLOSED = ("clients", "think")
NO_RATE = "Clients set their own rate, so leave out the rate or the load, or else the clients."


@dataclass(frozen=True)
class Clients(Distribution):
    """A fixed number of clients. Each sends a job, waits for its end, thinks, and sends the next.

    Args:
        count: How many there are.
        think: The law of the time between a job's end and its client's next one; no time by default.

    Give it as a system's ``arrival``. Such a system has no rate to set, and its ``rho`` counts only local traffic:
    read ``throughput`` from its answer.

    Example:
        >>> from forkcal.models import Clients, Exponential, ForkJoin, load
        >>> found = load().predict(ForkJoin(1, Clients(10, think=Exponential(10 / 3)), Exponential(1.5)))
        >>> round(found.mean, 3), round(found.throughput, 3)
        (11.668, 0.667)
    """

    family = "clients"
    count: int
    think: Distribution | None = None

    def __post_init__(self) -> None:
        if self.think is not None:
            check_law("think", self.think)
        object.__setattr__(self, "count", checks.whole("clients", self.count, 1, MAX_CLIENTS))
        # No job comes from outside.
        for name, value in {"mean": math.inf, "scv": 1.0, "is_exponential": False}.items():
            object.__setattr__(self, name, value)

    @property
    def think_mean(self) -> float:
        return self.think.mean if self.think else 0.0

    def own_pieces(self) -> NoReturn:
        raise InputError("Clients are no law of times; give them as a system's arrival.")

    def scaled(self, factor: float) -> "Clients":
        if not 0 < factor < math.inf:
            raise InputError(NO_RATE)
        return Clients(self.count, self.think and self.think.scaled(factor))

    def to_mapping(self) -> dict[str, Any]:
        return {"clients": self.count} | ({"think": self.think.to_mapping()} if self.think else {})


def check_law(name: str, law: object) -> None:
    if not isinstance(law, Distribution) or isinstance(law, Clients):
        raise InputError(f"{name} must be a distribution, such as Exponential(mean=1), not {checks.shown(law)}.")
    if isinstance(law, Joint):
        raise InputError(f"{name} cannot be a joint law, which is for the service of parallel servers only.")


def check_arrival(arrival: object) -> None:
    if not isinstance(arrival, Clients):
        check_law("arrival", arrival)
