"""What becomes of a system's jobs, besides how long they take."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .clients import Clients
from .networks import System

Interval = tuple[float, float]
SHARES = ("timed_out", "hedged")
OUTCOMES = ("throughput", *SHARES)


class Outcome(NamedTuple):
    value: float
    interval: Interval | None


ZERO_SHARE = Outcome(0.0, (0.0, 0.0))


@dataclass(frozen=True, kw_only=True)
class Outcomes:
    """The fields that ``Prediction`` and ``Estimate`` share."""

    throughput: float | None = field(default=None, repr=False)
    throughput_interval: Interval | None = field(default=None, repr=False)
    timed_out: float = field(default=0.0, repr=False)
    timed_out_interval: Interval | None = field(default=ZERO_SHARE.interval, repr=False)
    hedged: float = field(default=0.0, repr=False)
    hedged_interval: Interval | None = field(default=ZERO_SHARE.interval, repr=False)

    def outcome_fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in Outcomes.__dataclass_fields__}

    def outcome(self, name: str) -> Outcome:
        return Outcome(getattr(self, name), getattr(self, f"{name}_interval"))

    def notable_outcomes(self) -> dict[str, Outcome]:
        """None, where every job ends by itself and they come at a rate that was given."""
        found = {name: self.outcome(name) for name in OUTCOMES}
        throughput, shares = (
            found["throughput"],
            {name: found[name] for name in SHARES if found[name] != ZERO_SHARE},
        )
        is_given = throughput.interval == (throughput.value,) * 2
        return shares if throughput.value is None or (is_given and not shares) else {"throughput": throughput} | shares


def outcome_fields(
    system: System, mean: Outcome, timed_out: Outcome = ZERO_SHARE, hedged: Outcome = ZERO_SHARE
) -> dict[str, Any]:
    """Every job that comes also ends. So the throughput is the arrival rate, or for clients what Little's law says."""
    arrival = system.arrival
    if isinstance(arrival, Clients):

        def rate(response: float) -> float:
            return arrival.count / (response + arrival.think_mean) if response + arrival.think_mean else math.inf

        throughput = Outcome(rate(mean.value), mean.interval and (rate(mean.interval[1]), rate(mean.interval[0])))
    else:
        throughput = Outcome(1 / arrival.mean, (1 / arrival.mean,) * 2)
    fields: dict[str, Any] = {}
    for name, outcome in zip(OUTCOMES, (throughput, timed_out, hedged), strict=True):
        fields |= {name: outcome.value, f"{name}_interval": outcome.interval}
    return fields
