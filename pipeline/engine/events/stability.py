"""Whether a system with events keeps up, and whether it can collapse.

Both are read from one curve: the rate X(n) at which it gets through jobs when n are held in it. Hedging and contention
make that fall again as n grows. Taken as a birth–death chain, the system then has a healthy state at a small n, and
a collapsed one past the n at which X(n) drops below the arrival rate.
"""

import dataclasses
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ....models.common.arrays import Array
from ....models.common.errors import OverloadError
from ....models.common.units import rate_text
from ....models.queueing.reductions import lone_mean
from ....models.systems.clients import Clients
from ....models.systems.fork_join import ForkJoin
from ....models.systems.keys import ADAPTIVE_BALANCES
from ....models.systems.networks import BUSY, System, has_limited_servers, may_collapse, takes_any_load
from ....models.systems.stability import overloaded
from ..counting import Counting
from ..jit.vectors import WIDTH
from .lanes import MAX_TASKS, Events
from .layout import Regime
from .workloads import layout_for

# A point of the curve takes this many tasks, and each held job is replaced this often: to settle, and to be counted.
POINT_TASKS, SETTLING_ROUNDS, COUNTED_ROUNDS = 1.5e5, 2, 3
# The curve is followed to this many times the jobs that fill the servers, and this many more.
FILLS, LEAST_HELD = 4, 64
# A barrier is the log of about how many jobs it takes to cross it. Below the first, states mix freely. A run starts
# healthy only above the second, and warns below the third.
MIXING_BARRIER, HOLDING_BARRIER, SAFE_BARRIER = 5, 8, 12
# With a lower barrier than the first there is no healthy state to speak of. The rate that is advised has the second.
LEAST_BARRIER, ADVISED_BARRIER = 1.5, 16
# A safe system also recovers from this many times its usual number of jobs.
BURST = 10
# A curve that ends within this share of its peak does not fall.
FLAT = 0.04


class Measured(NamedTuple):
    rate: float
    stderr: float


@lru_cache(maxsize=512)
def _throughput(system: System) -> Measured:
    """Of a system with clients who do not think, and wait for all of a job's work."""
    layout = layout_for(system)
    assert layout.clients
    counting, held = Counting(layout, (), ()), layout.clients.count
    runner = Events(layout, waits_for_all=True).runner(np.random.default_rng(0), counting.new_histogram(), np.zeros(0))
    jobs, times = max(COUNTED_ROUNDS * held, math.ceil(POINT_TASKS / (WIDTH * layout.tasks)), 32), []
    for count in SETTLING_ROUNDS * held + 16, jobs:
        runner.advance(counting.idle, 0, count)
        times.append(runner.total("origin") + runner.total("now"))
    gaps = (times[1] - times[0]) * layout.unit / jobs
    return Measured(float(1 / gaps.mean()), float(gaps.std(ddof=1) / math.sqrt(WIDTH) / gaps.mean() ** 2))


class Curve:
    """X(n), measured as it is asked for. It leaves any timeout out."""

    def __init__(self, system: System) -> None:
        self.system = dataclasses.replace(system, arrival=Clients(1), timeout=None)
        self.is_limited = has_limited_servers(system)
        layout = layout_for(self.system)
        filling = layout.lone_time(0.5) * system.balanced_rate if self.is_limited else 0
        # The waits must be long beside the hedge's delay, unless no backlog that fits in memory makes them so.
        hedging = 2 * float(system.hedge_after or 0) * system.balanced_rate if self.is_limited else 0
        most = min(FILLS * max(filling, hedging) + LEAST_HELD, MAX_TASKS / layout.widest / 8) if self.is_limited else 1
        self.held = 2.0 ** np.arange(max(math.ceil(math.log2(most)), 0) + 1)

    def measured(self, held: float) -> Measured:
        return _throughput(dataclasses.replace(self.system, arrival=Clients(int(held))))

    def slowness(self, held: Any) -> Any:
        return 1 + self.system.contention * (held - 1)

    def at(self, held: Array) -> Array:
        """Past the last point only the contention changes. With no limit on the servers, that is so from the first."""
        if not self.is_limited:
            return held / (self._lone_time() * self.slowness(held))
        known = self.held[: np.searchsorted(self.held, held.max()) + 1]
        logs = np.log([self.measured(each).rate * self.slowness(each) for each in known])
        return np.exp(np.interp(np.log(held), np.log(known), logs)) / self.slowness(held)

    def _lone_time(self) -> float:
        # Once the contention is heavy, any hedge comes at once.
        system = self.system
        if isinstance(system, ForkJoin) and system.hedge_after is not None:
            system = dataclasses.replace(system, hedge_after=0.0)
        return lone_mean(system) or 1 / _throughput(system).rate

    def saturated(self) -> Measured:
        """With a backlog that has no end."""
        if not self.is_limited:
            return Measured(1 / (self.system.contention * self._lone_time()) if self.system.contention else math.inf, 0)
        if self.system.contention:
            return Measured(0.0, 0.0)
        last, before = self.measured(self.held[-1]), self.measured(max(self.held[-1] / 2, 1))
        # What a finite backlog lacks falls as 1 / n. Neither hedging nor balancing adds to what the servers can do.
        rate = last.rate + max(last.rate - before.rate, 0)
        return Measured(rate if self.system.cancels else min(rate, self.system.balanced_rate), 2 * last.stderr)


class States(NamedTuple):
    """The healthy number of jobs, that past which it collapses, and the barriers on the way there and back."""

    healthy: float
    tipping: float
    falling: float
    recovering: float

    @property
    def is_safe(self) -> bool:
        return self.falling >= SAFE_BARRIER and self.tipping >= BURST * self.healthy


def _states(curve: Curve, arriving: Array) -> States | None:
    """``arriving`` is the arrival rate with 0, 1, 2 and more jobs held, as far as it goes. ``None`` for one state."""
    held = np.arange(1.0, len(arriving) + 1)
    logs = np.cumsum(np.append(0, np.log(arriving / curve.at(held))))
    drops = np.maximum.accumulate(logs) - logs
    rises = np.maximum.accumulate(logs[::-1])[::-1] - logs
    if not (drops * rises).any():
        return None
    tipping = int(np.argmax(drops * (rises > 0)))
    healthy = logs[: tipping + 1]
    usual = float(np.average(np.arange(tipping + 1), weights=np.exp(healthy - healthy.max())))
    return States(max(usual, 1), tipping, float(drops[tipping]), float(rises[tipping]))


def _open_states(curve: Curve, rate: float) -> States | None:
    return _states(curve, np.full(MAX_TASKS, rate))


def highest_rate(system: System) -> Measured:
    """The highest arrival rate at which it is stable, and safe from collapse. Any timeout is left out."""
    if not _needs_curve(system):
        return Measured(system.balanced_rate, 0.0)
    curve = Curve(system)
    if not (system.contention and curve.is_limited):
        return curve.saturated()
    # Contention can bring down any system with limited servers, so the question is only how readily.
    low, high = 0.0, float(curve.at(curve.held).max())
    for _ in range(10):
        states = _open_states(curve, rate := (low + high) / 2)
        low, high = (
            (rate, high) if not states or (states.is_safe and states.falling >= ADVISED_BARRIER) else (low, rate)
        )
    return Measured(low, 0.0)


def _needs_curve(system: System) -> bool:
    is_uneven = isinstance(system, ForkJoin) and system.balance in ADAPTIVE_BALANCES and len(system.server_counts) > 1
    saves_work = isinstance(system, ForkJoin) and system.cancel and system.wait_for < system.k
    is_limited = has_limited_servers(system)
    return bool(system.contention) or (is_limited and (system.hedge_after is not None or is_uneven or saves_work))


def _cause(system: System) -> str:
    causes = ["its hedges"] * (system.hedge_after is not None) + ["contention"] * bool(system.contention)
    return " and ".join(causes)


def collapse_error(system: System, jobs: int) -> OverloadError:
    cause = (
        f"At this rate the system can be either healthy or collapsed: it runs well for about {jobs:,} jobs, until "
        f"{_cause(system)} tip{'s' * (system.hedge_after is None)} it into a backlog that it does not clear"
    )
    if isinstance(system.arrival, Clients):
        return OverloadError(f"{cause.replace('At this rate', 'With these clients')}; give it fewer clients.")
    return overloaded(cause, min(highest_rate(system).rate, 0.9 / system.arrival.mean), system.unit, True)


def regime_of(system: System) -> Regime:
    """An ``OverloadError`` if the system cannot keep up."""
    if not (_needs_curve(system) and (may_collapse(system) or system.rho >= BUSY)):
        return Regime()
    curve, rate = Curve(system), 1 / system.arrival.mean
    if takes_any_load(system):
        return _bounded_regime(system, curve)
    saturated = curve.saturated()
    if rate < saturated.rate - 2 * saturated.stderr:
        return Regime(rate / saturated.rate)
    peak = float(curve.at(curve.held).max()) if curve.is_limited else 0.0
    states = _open_states(curve, rate) if max(rate, (1 + FLAT) * saturated.rate) < peak else States(1, 0, 0, 0)
    if states and states.falling < LEAST_BARRIER:
        verdict = "is unstable" if rate > saturated.rate + 2 * saturated.stderr else "is unstable, or all but so,"
        cause = f"With {_cause(system)}, the system" if _cause(system) else "The system"
        raise overloaded(f"{cause} {verdict} at this rate", highest_rate(system).rate, system.unit, True)
    if not states:
        return Regime(rate / peak)
    is_safe = states.is_safe and system.contention
    safe_rate = None if is_safe else highest_rate(system).rate
    return Regime(
        rate / peak, 0, 3 * states.tipping + 8, None if is_safe else _warning(system, states, "healthy", safe_rate)
    )


def _bounded_regime(system: System, curve: Curve) -> Regime:
    """A timeout or a number of clients bounds the backlog, so any load is valid; but there may still be two states."""
    arrival, timeout = system.arrival, system.timeout or math.inf
    if not curve.is_limited or not _cause(system):
        return Regime()
    if isinstance(arrival, Clients):
        if not arrival.think:
            return Regime()
        most = math.ceil(arrival.count / (1 + arrival.think.mean / timeout))
        arriving = (arrival.count - np.arange(most)) / arrival.think.mean
    else:
        arriving = np.full(min(math.ceil(timeout / arrival.mean), MAX_TASKS), 1 / arrival.mean)
    # Where even the largest backlog drains, there is one state, and the rest of the curve is not needed.
    last = curve.held[min(int(np.searchsorted(curve.held, len(arriving))), len(curve.held) - 1)]
    draining = curve.measured(last).rate * curve.slowness(last) / curve.slowness(max(len(arriving), last))
    if arriving[0] < (1 - FLAT) * draining:
        return Regime(float(arriving[0] / draining) if math.isfinite(arrival.mean) else None)
    states = _states(curve, arriving)
    load = (
        float(arriving[0] / curve.at(np.minimum(curve.held, len(arriving))).max())
        if math.isfinite(arrival.mean)
        else None
    )
    if not states or min(states.falling, states.recovering) < MIXING_BARRIER:
        is_collapsed = states and states.recovering > max(states.falling, MIXING_BARRIER)
        return Regime(load, len(arriving) if is_collapsed else 0)
    if states.falling < HOLDING_BARRIER:
        return Regime(load, len(arriving), warning=_warning(system, states, "collapsed"))
    most_held = min(3 * states.tipping + 8, (states.tipping + len(arriving)) / 2)
    return Regime(
        load, 0, most_held, None if states.is_safe and system.contention else _warning(system, states, "healthy")
    )


def _warning(system: System, states: States, state: str, safe_rate: float | None = None) -> str:
    advice = f" It is safe up to about {rate_text(safe_rate, system.unit)}." if safe_rate else ""
    return (
        f"Through {_cause(system)}, this system can be either healthy or collapsed at this load: a backlog of about "
        f"{states.tipping:,.0f} jobs tips it over, and it does not recover. These figures are for the {state} state "
        f"alone.{advice}"
    )
