"""What becomes of a system's jobs, besides how long they take."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .clients import Clients
from .kinds import System

Interval = tuple[float, float]
SHARES = ("failed", "timed_out", "hedged")
RATES = ("throughput", "goodput")
OUTCOMES = (*RATES, *SHARES)


class Outcome(NamedTuple):
    value: float
    interval: Interval | None


ZERO_SHARE = Outcome(0.0, (0.0, 0.0))


@dataclass(frozen=True, kw_only=True)
class Outcomes:
    """The fields that ``Prediction`` and ``Estimate`` share."""

    throughput: float | None = field(default=None, repr=False)
    throughput_interval: Interval | None = field(default=None, repr=False)
    goodput: float | None = field(default=None, repr=False)
    goodput_interval: Interval | None = field(default=None, repr=False)
    failed: float = field(default=0.0, repr=False)
    failed_interval: Interval | None = field(default=ZERO_SHARE.interval, repr=False)
    timed_out: float = field(default=0.0, repr=False)
    timed_out_interval: Interval | None = field(default=ZERO_SHARE.interval, repr=False)
    hedged: float = field(default=0.0, repr=False)
    hedged_interval: Interval | None = field(default=ZERO_SHARE.interval, repr=False)
    is_of_successes: bool = field(default=False, repr=False)

    def outcome_fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in Outcomes.__dataclass_fields__}

    def outcome(self, name: str) -> Outcome:
        return Outcome(getattr(self, name), getattr(self, f"{name}_interval"))

    def notable_outcomes(self) -> dict[str, Outcome]:
        """None, where every job ends by itself and they come at a rate that was given."""
        shares = {name: self.outcome(name) for name in SHARES if self.outcome(name) != ZERO_SHARE}
        rates = {name: self.outcome(name) for name in (RATES if "failed" in shares else RATES[:1])}
        if not self.is_of_successes:
            shares.pop("failed", None)  # it is `timed_out` again
        is_given = self.throughput_interval == (self.throughput,) * 2
        return shares if self.throughput is None or (is_given and not shares) else rates | shares


def outcome_fields(
    system: System, whole_time: Outcome, shares: Mapping[str, Outcome], throughput: Outcome | None = None
) -> dict[str, Any]:
    """``whole_time`` is the mean of all the jobs, those that fail included. A share that is left out is zero."""
    throughput = throughput or throughput_of(system, whole_time)
    found = dict.fromkeys(SHARES, ZERO_SHARE) | dict(shares)
    failed = found["failed"] = found["failed" if system.is_of_successes or found["failed"].value else "timed_out"]
    ends = None
    if throughput.interval and failed.interval:
        ends = throughput.interval[0] * (1 - failed.interval[1]), throughput.interval[1] * (1 - failed.interval[0])
    found |= {"throughput": throughput, "goodput": Outcome(throughput.value * (1 - failed.value), ends)}
    fields: dict[str, Any] = {"is_of_successes": system.is_of_successes}
    for name, outcome in found.items():
        fields |= {name: outcome.value, f"{name}_interval": outcome.interval}
    return fields


def throughput_of(system: System, whole_time: Outcome) -> Outcome:
    """Every job that comes also ends. So it is the arrival rate, or for clients what Little's law says."""
    arrival = system.arrival
    if not isinstance(arrival, Clients):
        given = system.schedule.mean_rate(1 / arrival.mean) if system.schedule else 1 / arrival.mean
        return Outcome(given, (given, given))

    def rate(response: float) -> float:
        return arrival.count / (response + arrival.think_mean) if response + arrival.think_mean else math.inf

    ends = whole_time.interval
    return Outcome(rate(whole_time.value), ends and (rate(ends[1]), rate(ends[0])))
