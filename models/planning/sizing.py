"""The fewest replicas or servers, and the most clients, that meet a target."""

import dataclasses
import math

from ..calibration.calibration import Calibration
from ..common.errors import InputError
from ..systems.clients import MAX_CLIENTS, Clients
from ..systems.fork_join import ForkJoin
from ..systems.keys import MAX_K, RANDOM, SHARED_QUEUE
from ..systems.kinds import System, check_system
from .answers import RESAMPLES, Counts, Plan, checked_target, noted, parallel_only, plan_at, with_evidence
from .rate_search import ClientSearch
from .search import Search

# A search starts at about this load, and goes no further than this many times the servers that would be full.
FIRST_LOAD, PLENTY = 0.7, 4
# More clients than this are not simulated one by one, since the noise hides the step from one to the next.
MOST_COUNTED_CLIENTS = 50


def _busy_servers(system: ForkJoin) -> float:
    """How many servers its tasks would keep full."""
    arrival, mean = system.arrival, system.service.mean
    rate = arrival.count / (arrival.think_mean + mean) if isinstance(arrival, Clients) else 1 / arrival.mean
    return rate * system.k * mean / system.full_speed / (1 - system.local_load)


def min_replicas(
    system: ForkJoin,
    target: float,
    quantile: float | None = None,
    calibration: Calibration | None = None,
    *,
    bootstrap: int = RESAMPLES,
) -> Plan:
    """The fewest ``replicas`` of each shard that meet a target, at the system's rate.

    Args:
        system: A ``ForkJoin`` with no pool, and with any number of replicas that can take its rate.
        target: The response time to stay within, in the system's unit.
        quantile: The level that the target is for, such as 0.99; the mean by default.
        calibration: Who predicts; the shipped calibration by default. Pass ``with_simulation()`` for any system.
        bootstrap: Resamples of any measured law, for the sample's part in the answer's interval.

    Returns:
        A ``Plan`` whose ``answer`` is the number of replicas.

    Example:
        >>> from forkcal.models import Exponential, ForkJoin, min_replicas
        >>> min_replicas(ForkJoin(1, Exponential(1 / 6), Exponential(1), replicas=20), target=2.1).answer
        12
    """
    system = parallel_only(system, "Replicas")
    if system.pool != system.k:
        raise InputError("A system with a pool has no replicas; find the smallest pool instead, or leave pool out.")

    def build(replicas: int) -> ForkJoin:
        # A shard's one server has a queue of its own, whereas a shared queue with no replicas is a pool's.
        return dataclasses.replace(system, replicas=replicas, balance=system.balance if replicas > 1 else RANDOM)

    least = max(1 + (system.hedge_after is not None), math.ceil(len(system.slowdown) / system.k))
    search = Search(quantile, calibration, bootstrap, checked_target(target))
    return _fewest(search, system, Counts(search, build, 0, least), _busy_servers(system) / system.k, MAX_K // system.k)


def min_pool(
    system: ForkJoin,
    target: float,
    quantile: float | None = None,
    calibration: Calibration | None = None,
    *,
    bootstrap: int = RESAMPLES,
) -> Plan:
    """The smallest ``pool`` that meets a target, at the system's rate.

    Args:
        system: A ``ForkJoin`` with no replicas, and with any pool that can take its rate.
        target: The response time to stay within, in the system's unit.
        quantile: The level that the target is for, such as 0.99; the mean by default.
        calibration: Who predicts; the shipped calibration by default. Pass ``with_simulation()`` for any system.
        bootstrap: Resamples of any measured law, for the sample's part in the answer's interval.

    Returns:
        A ``Plan`` whose ``answer`` is the number of servers.

    Example:
        >>> from forkcal.models import Exponential, ForkJoin, min_pool
        >>> system = ForkJoin(1, Exponential(1 / 6.4), Exponential(1), pool=20, balance="shared_queue")
        >>> min_pool(system, target=1.3).answer
        8
    """
    system = parallel_only(system, "A pool")
    if system.replicas > 1:
        raise InputError("A system with replicas has no pool; find the fewest replicas instead, or leave replicas out.")
    least = 1 if system.balance == SHARED_QUEUE else system.k + (system.hedge_after is not None)
    search = Search(quantile, calibration, bootstrap, checked_target(target))
    counts = Counts(search, lambda pool: dataclasses.replace(system, pool=pool), 0, max(least, len(system.slowdown)))
    return _fewest(search, system, counts, _busy_servers(system), MAX_K, system.k)


def _fewest(search: Search, system: ForkJoin, counts: Counts, busy: float, most: int, tasks: int = 1) -> Plan:
    """``tasks`` of a job share the servers that are counted, of which ``busy`` would be full."""
    assert search.target
    # With servers picked at random, some tasks meet however many there are.
    spare = 25 if system.balance == RANDOM else PLENTY
    counts.safe = min(max(math.ceil(spare * (busy + tasks)), counts.risky), most)
    plan = counts.plan(search.target, math.ceil(busy / FIRST_LOAD), math.inf)
    return with_evidence(plan, system.evidence)


def max_clients(
    system: System,
    target: float,
    quantile: float | None = None,
    calibration: Calibration | None = None,
    *,
    bootstrap: int = RESAMPLES,
) -> Plan:
    """The most clients that meet a target.

    Args:
        system: A system of any kind, with any number of ``Clients``. They keep their time to think.
        target: The response time to stay within, in the system's unit.
        quantile: The level that the target is for, such as 0.99; the mean by default.
        calibration: Who predicts; the shipped calibration by default. Pass ``with_simulation()`` for any system.
        bootstrap: Resamples of any measured law, for the sample's part in the answer's interval.

    Returns:
        A ``Plan`` whose ``answer`` is the number of clients, and whose ``rate`` is their throughput.

    Example:
        >>> from forkcal.models import Clients, Exponential, ForkJoin, max_clients
        >>> max_clients(ForkJoin(1, Clients(1, think=Exponential(10 / 3)), Exponential(1.5)), target=12).answer
        10
    """
    check_system(system)
    if not isinstance(clients := system.arrival, Clients):
        raise InputError("The system has an arrival rate; give it Clients, with the time that they think.")
    target = checked_target(target)
    search = Search(quantile, calibration, bootstrap, target)

    def build(count: int) -> System:
        return dataclasses.replace(system, arrival=Clients(count, clients.think))

    if search.value(build(1)) > target:
        return with_evidence(plan_at(search, build(1), target), system.evidence)
    full_rate = search.capacity(system)[0]
    if math.isinf(full_rate):
        search.notes.append("With unlimited concurrency no task waits, so the clients make no difference.")
        return with_evidence(plan_at(search, system, target, math.inf, (math.inf, math.inf)), system.evidence)
    many = ClientSearch(search, system, max(full_rate * (clients.think_mean + target), 2))
    odds = many.highest_within(target) or many.lightest
    found = many.at(odds)
    assert isinstance(found.arrival, Clients)
    count = found.arrival.count
    if count > MOST_COUNTED_CLIENTS and search.predict(found).estimate:
        ends = many.interval(odds, target)
        plan = plan_at(
            search, found, target, count, ends and (min(math.floor(ends[0]), count), max(math.floor(ends[1]), count))
        )
    else:
        plan = Counts(search, build, 1, MAX_CLIENTS).plan(target, count, 0)
    if plan.answer == MAX_CLIENTS:
        plan = noted(plan, f"The target is still met with {MAX_CLIENTS:,} clients, the most searched.")
    return with_evidence(plan, system.evidence)
