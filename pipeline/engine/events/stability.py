"""Whether a system with events keeps up, and whether it can collapse.

Both are read from one curve: the rate X(n) at which it gets through jobs when n are held in it. Hedges, retries and
contention make that fall again as n grows. Taken as a birth–death chain, the system then has a healthy state at a small
n, and a collapsed one past the n at which X(n) drops below the arrival rate.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ....models.common import checks
from ....models.common.arrays import Array
from ....models.common.errors import OverloadError
from ....models.common.units import rate_text
from ....models.systems.clients import Clients
from ....models.systems.kinds import BUSY, System, has_limited_servers, may_collapse, takes_any_load
from ....models.systems.stability import overloaded
from .curve import ROUGH, Curve, Measured
from .kinds import layout_class
from .lanes import CollapseError
from .layout import Regime
from .pilot import backlog_lasts, pilot_run

# The chain is followed up to so many jobs.
MOST_HELD = 140_000
# A barrier is the log of about how many jobs it takes to cross it. Below the first, states mix freely. A run starts
# healthy only above the second, and warns below the third.
MIXING_BARRIER, HOLDING_BARRIER, SAFE_BARRIER = 5, 8, 12
# With a lower barrier than the first there is no healthy state to speak of. The rate that is advised has the second.
LEAST_BARRIER, ADVISED_BARRIER = 1.5, 16
# A safe system also recovers from this many times its usual number of jobs.
BURST = 10
# A curve that ends within this share of its peak does not fall.
FLAT = 0.04
# A backlog that feeds itself does not count as clearing at a rate within this share of the one that it is served at.
SLOW_TO_CLEAR = 0.03
# A rough curve shows that there is one state, unless it falls by this factor, to within this factor of the arrivals.
ROUGH_ROOM = 1.2


class States(NamedTuple):
    """The healthy number of jobs, that past which it collapses, the barriers there and back, and the number then."""

    healthy: float
    tipping: float
    falling: float
    recovering: float
    collapsed: float = math.inf

    @property
    def is_safe(self) -> bool:
        return self.falling >= SAFE_BARRIER and self.tipping >= BURST * self.healthy


def _states(arriving: Array, ending: Array) -> States | None:
    """From the rates of arrivals with 0, 1, 2 and more jobs held, and of ends with one more. ``None`` for one state."""
    logs = np.cumsum(np.append(0, np.log(arriving / ending)))
    drops = np.maximum.accumulate(logs) - logs
    rises = np.maximum.accumulate(logs[::-1])[::-1] - logs
    if not (drops * rises).any():
        return None
    tipping = int(np.argmax(drops * (rises > 0)))
    healthy = logs[: tipping + 1]
    usual = float(np.average(np.arange(tipping + 1), weights=np.exp(healthy - healthy.max())))
    return States(
        max(usual, 1), tipping, float(drops[tipping]), float(rises[tipping]), tipping + int(np.argmax(logs[tipping:]))
    )


def _open_states(curve: Curve, rate: float) -> States | None:
    held = np.arange(1.0, MOST_HELD)
    return _states(np.full(len(held), rate), curve.at(held))


def highest_rate(system: System) -> Measured:
    """The highest arrival rate at which it is stable, and safe from collapse. Any timeout is left out."""
    if not _needs_curve(system):
        return Measured(system.balanced_rate, 0.0)
    curve = Curve(system)
    if not (system.contention and curve.is_limited):
        return _clearing_rate(curve)
    # Contention can bring down any system with limited servers, so the question is only how readily.
    low, high = 0.0, float(curve.at(curve.held).max())
    for _ in range(10):
        states = _open_states(curve, rate := (low + high) / 2)
        low, high = (
            (rate, high) if not states or (states.is_safe and states.falling >= ADVISED_BARRIER) else (low, rate)
        )
    return Measured(low, 0.0)


def _clearing_rate(curve: Curve) -> Measured:
    """The highest at which a long backlog clears. One that feeds itself and only just clears is a state of its own."""
    saturated = curve.saturated()
    can_feed_itself = curve.is_limited and curve.system.most_copies > 1 and saturated.rate < math.inf
    if can_feed_itself and curve.peak() > (1 + FLAT) * saturated.rate:
        return saturated._replace(rate=(1 - SLOW_TO_CLEAR) * saturated.rate)
    return saturated


def _needs_curve(system: System) -> bool:
    """Whether its capacity is other than the rate that its servers' means give."""
    return bool(system.contention) or (has_limited_servers(system) and layout_class(system).hides_capacity(system))


def _cause(system: System) -> str:
    names = {"hedge_after": "its hedges", "retries": "its retries", "contention": "contention"}
    causes = [name for key, name in names.items() if key in system.extras]
    return checks.joined(causes, "and") if causes else ""


def collapse_error(system: System, jobs: int) -> OverloadError:
    cause = (
        f"At this rate the system can be either healthy or collapsed: it runs well for about {jobs:,} jobs, until "
        f"{_cause(system)} tip{'s' * (system.most_copies == 1)} it into a backlog that it does not clear"
    )
    if isinstance(system.arrival, Clients):
        return OverloadError(f"{cause.replace('At this rate', 'With these clients')}; give it fewer clients.")
    rate, highest = 1 / system.arrival.mean, highest_rate(system).rate
    return overloaded(cause, highest if highest < rate else 0.9 * rate, system.unit, True)


def regime_of(system: System) -> Regime:
    """An ``OverloadError`` if the system cannot keep up."""
    is_in_doubt = _needs_curve(system) and (may_collapse(system) or system.rho >= BUSY)
    return piloted(system, _regime_by_curve(system) if is_in_doubt else Regime())


def piloted(system: System, regime: Regime) -> Regime:
    """With what a pilot run finds, if only that can tell the system's timescales."""
    if not system.has_rough_load:
        return regime
    try:
        pilot = pilot_run(system, regime)
    except CollapseError as collapse:
        return after_collapse(system, regime, collapse)
    if pilot.is_growing:
        capacity = min(highest_rate(system).rate, pilot.rate, 1 / system.arrival.mean)
        raise overloaded("The system is unstable at this rate", capacity, system.unit, True)
    return dataclasses.replace(regime, relaxation_jobs=pilot.relaxation_jobs, processes=pilot.processes)


def after_collapse(system: System, regime: Regime, collapse: CollapseError) -> Regime:
    """The healthy state does not last. An ``OverloadError`` if the other one has no bound."""
    if regime.collapsed is None:
        raise collapse_error(system, collapse.jobs) from None
    return piloted(system, regime.collapsed)


def _regime_by_curve(system: System) -> Regime:
    curve, rate = Curve(system), 1 / system.arrival.mean
    if takes_any_load(system):
        return _bounded_regime(system, curve)
    saturated = curve.saturated()
    if rate < (1 - SLOW_TO_CLEAR) * saturated.rate - 2 * saturated.stderr:
        can_dip = curve.can_fail and may_collapse(system)
        return _bounded_regime(system, curve) if can_dip else Regime(rate / saturated.rate)
    clearing, peak = _clearing_rate(curve), curve.peak()
    if rate < clearing.rate - 2 * clearing.stderr:
        return Regime(rate / saturated.rate)
    # A backlog that would only just clear is taken as one that does not, so that the run keeps well away from it.
    # A rate that only a noisy measurement puts in doubt is not raised so far.
    feared = max(rate, min(saturated.rate, rate / (1 - SLOW_TO_CLEAR)) * (1 + FLAT))
    states = _open_states(curve, feared) if feared < peak else States(1, 0, 0, 0)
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


def _arrival_rates(system: System, curve: Curve) -> Array:
    """With 0, 1, 2 and more jobs held, as far as a backlog can go."""
    arrival, timeout = system.arrival, system.timeout or math.inf
    if not isinstance(arrival, Clients):
        most = curve.held[-1] if curve.can_fail else min(math.ceil(timeout / arrival.mean), MOST_HELD)
        return np.full(int(most), 1 / arrival.mean)
    if curve.can_fail:
        waiting = curve.in_flight(np.arange(curve.held[-1]))
    else:
        waiting = np.arange(float(math.ceil(arrival.count / (1 + arrival.think_mean / timeout))))
    rates = (arrival.count - waiting) / arrival.think_mean
    return rates[np.minimum.accumulate(rates) > 0]


def _surely_has_one_state(system: System) -> bool:
    curve = Curve(system, ROUGH)
    arriving = _arrival_rates(system, curve)
    ending = curve.at(np.arange(1.0, len(arriving) + 1))
    has_caught_up = np.maximum.accumulate(ending > arriving / ROUGH_ROOM)
    is_falling = ending < np.maximum.accumulate(ending) / ROUGH_ROOM
    return not np.any(has_caught_up & is_falling & (ending < ROUGH_ROOM * arriving))


def _bounded_regime(system: System, curve: Curve) -> Regime:
    """Timeouts, clients or full queues bound the backlog, so the load is valid; but there may still be two states."""
    arrival, is_open = system.arrival, not isinstance(system.arrival, Clients)
    if not (curve.is_limited and _cause(system)) or (isinstance(arrival, Clients) and not arrival.think):
        return Regime()
    if curve.can_fail and _surely_has_one_state(system):
        return Regime()
    arriving = _arrival_rates(system, curve)
    # Where even the largest backlog drains, there is one state, and the rest of the curve is not needed.
    last = curve.held[min(int(np.searchsorted(curve.held, len(arriving))), len(curve.held) - 1)]
    draining = curve.measured(last).rate * curve.slowness(last) / curve.slowness(max(len(arriving), last))
    if arriving[0] < (1 - FLAT) * draining and not curve.can_fail:
        return Regime(float(arriving[0] / draining) if is_open else None)
    states = _states(arriving, curve.at(np.arange(1.0, len(arriving) + 1)))
    load = float(arriving[0] / curve.at(np.minimum(curve.held, len(arriving))).max()) if is_open else None
    if not states:
        return Regime(load)
    # Retries come late and several to a job, which the chain does not know. So for them runs say what lasts.
    lasts = (
        backlog_lasts(system, len(arriving), states.tipping) if curve.can_fail else states.recovering >= MIXING_BARRIER
    )
    mixing, holding = (LEAST_BARRIER,) * 2 if curve.can_fail else (MIXING_BARRIER, HOLDING_BARRIER)
    if not lasts or states.falling < mixing:
        return Regime(load, len(arriving) if lasts else 0)
    collapsed = Regime(
        load, len(arriving), warning=_warning(system, states, "collapsed"), least_held=int(states.tipping)
    )
    if states.falling < holding:
        return collapsed
    most_held = min(3 * states.tipping + 8, (states.tipping + states.collapsed) / 2)
    warning = None if states.is_safe and system.contention else _warning(system, states, "healthy")
    return Regime(load, 0, most_held, warning, collapsed)


def _warning(system: System, states: States, state: str, safe_rate: float | None = None) -> str:
    advice = f" It is safe up to about {rate_text(safe_rate, system.unit)}." if safe_rate else ""
    return (
        f"Through {_cause(system)}, this system can be either healthy or collapsed at this load: a backlog of about "
        f"{states.tipping:,.0f} jobs tips it over, and it does not recover. These figures are for the {state} state "
        f"alone.{advice}"
    )
