"""Decomposition: an approximate law for any system's response time, as a first guess for a fit to correct.

It solves each queue alone, and joins them by a Gaussian copula. It is smooth in the system's numbers, and grows with
load as the truth does. It is no predictor: under load it can be off by a fifth or more.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..common.arrays import Array
from ..distributions.families import Distribution, Gamma, Mixture, with_mean
from ..distributions.joint import Joint
from ..systems.fork_join import ForkJoin, Server
from ..systems.keys import slots_of
from ..systems.networks import Network
from .erlang import waiting_chance
from .single_queue import solve_server
from .tails import Lattices, Tail, falling, log_grid, tabulate

# More kinds of server than this are stood in for by a spread of them.
MOST_KINDS = 8
# With cancel, the guess at a server's load is held below this.
HIGHEST_LOAD = 0.98
# Laws are followed out to this chance, on a grid of these steps in log time.
SMALLEST_TAIL, STEP = 1e-8, 0.01
_COMMON_SCORES, _COMMON_WEIGHTS = np.polynomial.hermite_e.hermegauss(31)


class Decomposition(NamedTuple):
    """The job's time: at the best guess, with independent queues, with no queues, and for its slowest task alone."""

    tied: Tail
    independent: Tail
    unqueued: Tail
    slowest: Tail


@functools.singledispatch
def decompose(system: object) -> Decomposition:
    """For a system without events."""
    raise NotImplementedError


@decompose.register
def _parallel(system: ForkJoin) -> Decomposition:
    servers, counts = _kinds(system)
    services = [tabulate(server.service) for server in servers]
    cut = _cancelled_work(system, services, counts) if system.cancels else None
    gaps = with_mean(system.arrival, system.arrival.mean * system.pool / system.k)
    responses = [_response(gaps, server, slots_of(system.concurrency), cut) for server in servers]
    slowest = max(range(len(servers)), key=lambda kind: responses[kind].mean)
    waiting = max(1 - services[slowest].mean / responses[slowest].mean, 0)
    own, shared = system.normal_correlation, system.k / system.pool
    # Waits are tied by the arrivals and by the tasks' own correlation, as far as the servers see the same jobs.
    of_waits = shared * (system.beta + (1 - system.beta) * own) / (1 + servers[slowest].local_rate * gaps.mean)
    tied = own + (of_waits - own) * waiting
    laws = [_nth(system, tails, counts, tie) for tails, tie in ((responses, tied), (responses, own), (services, own))]
    if isinstance(system.service, Joint) and system.service.delays is not None:
        delay = system.service.delays.mean()
        laws = [Tail(np.r_[0, law.x + delay], np.r_[1, law.survival], law.beyond) for law in laws]
    return Decomposition(laws[0], laws[1], laws[2], responses[slowest])


def _kinds(system: ForkJoin) -> tuple[list[Server], Array]:
    """The different servers, and how many of a job's tasks go to each on average."""
    kinds = system.server_counts
    if len(kinds) <= MOST_KINDS:
        return list(kinds), np.array(list(kinds.values())) * system.k / system.pool
    by_work = sorted(system.servers, key=lambda each: each.service.mean * (1 + each.local_rate * system.arrival.mean))
    groups = [*np.array_split(np.arange(system.pool - 1), MOST_KINDS - 1), np.array([system.pool - 1])]
    middles, sizes = [by_work[group[len(group) // 2]] for group in groups], np.array(list(map(len, groups)))
    return middles, sizes * system.k / system.pool


def _grid(tails: Sequence[Tail]) -> Array:
    mean = max(tail.mean for tail in tails)
    end = max(2 * mean, *(float(tail.quantile_of_max(1 - SMALLEST_TAIL)) for tail in tails))
    return np.r_[0, log_grid(1e-4 * mean, 0.04 * mean, 10 * STEP)[:-1], log_grid(0.04 * mean, 1.1 * end, STEP)]


# Neither depends on K, and the rows of one run differ in nothing else.
@functools.lru_cache(maxsize=16)
def _late_chances(tails: tuple[Tail, ...], correlation: float) -> tuple[Array, Array, Array]:
    """Times; by kind of server, common score and time, the chance that a task is not done; and each score's weight."""
    x = _grid(tails)
    late = np.array([tail.at(x) for tail in tails])[:, None, :]
    shared = min(correlation, 0.995)
    if not shared:
        return x, late, np.ones(1)
    scores = special.ndtri(late.clip(1e-300, 1 - 1e-16)) + math.sqrt(shared) * _COMMON_SCORES[:, None]
    return x, special.ndtr(scores / math.sqrt(1 - shared)), _COMMON_WEIGHTS / _COMMON_WEIGHTS.sum()


@functools.lru_cache(maxsize=16)
def _log_done(tails: tuple[Tail, ...], correlation: float) -> Array:
    return np.log1p(-np.minimum(_late_chances(tails, correlation)[1], 1 - 1e-16))


def _nth(system: ForkJoin, tails: list[Tail], counts: Array, correlation: float) -> Tail:
    """The ``wait_for``-th of the tasks' times. Short of the last, unequal servers are averaged."""
    x, late, weights = _late_chances(tuple(tails), correlation)
    if system.wait_for == system.k == system.pool:
        over = -np.expm1(np.tensordot(counts, _log_done(tuple(tails), correlation), 1))
    else:
        over = special.bdtrc(system.k - system.wait_for, system.k, _average(late, counts))
    return Tail(x, falling(weights @ over))


def _average(late: Array, counts: Array) -> Array:
    return np.tensordot(counts / counts.sum(), late, 1).clip(0, 1)


def _cancelled_work(system: ForkJoin, services: list[Tail], counts: Array) -> tuple[float, float]:
    """The share of a task's work that is done before enough others have replied, and that work's SCV."""
    x, late, weights = _late_chances(tuple(services), system.normal_correlation)
    running = _average(late, counts)
    working = weights @ (running * special.bdtrc(system.k - 1 - system.wait_for, system.k - 1, running))
    mean, square, whole = (float(np.trapezoid(each, x)) for each in (working, 2 * x * working, weights @ running))
    return mean / whole, max(square / mean**2 - 1, 0.0)


@functools.lru_cache(maxsize=256)
def _response(gaps: Distribution, server: Server, slots: float, cut: tuple[float, float] | None = None) -> Tail:
    """One server's response time. Its queue is that of one slot as fast as all, and less often met.

    ``cut`` is the share of its work that cancelling leaves, and that work's SCV.
    """
    own = tabulate(server.service)
    if math.isinf(slots):
        return own
    rate, work = 1 / gaps.mean + server.local_rate, server.service
    if cut:
        work = Gamma(cut[0] * work.mean, cut[1])
    if server.local_rate and server.local_service != work:
        local_share = server.local_rate / rate
        work = Mixture([1 - local_share, local_share], [work, server.local_service])
    load = rate * work.mean / slots
    load = load if load < 0.95 else 0.95 + (HIGHEST_LOAD - 0.95) * math.tanh((load - 0.95) / (HIGHEST_LOAD - 0.95))
    fast = solve_server(with_mean(gaps, 1 / load), with_mean(work, 1.0))
    wait = fast.mean_wait * work.mean / slots
    if slots == 1 and not cut:
        return fast.response.scaled((wait + own.mean) / fast.mean)
    waiting = fast.wait_probability * waiting_chance(slots, slots * load) / load
    if waiting < 1e-9 or wait < 1e-9 * own.mean:
        return own
    length = wait / fast.wait_probability
    x = np.r_[0, length * log_grid(1e-3, 25, 2 * STEP)]
    return _sum(own, Tail(x, waiting * np.exp(-x / length)))


def _sum(first: Tail, second: Tail) -> Tail:
    x = 2 * _grid([first, second])
    lattices = Lattices(first.mean + second.mean, x[-1], 512)
    ours, theirs = lattices.transform(first.excess), lattices.transform(second.excess)
    return Tail(x, falling(lattices.invert(ours + theirs - lattices.one_minus_z * ours * theirs, x, 1.0)))


@decompose.register
def _network(network: Network) -> Decomposition:
    stations = network.stations.values()
    responses = [
        _response(network.arrival, Server(each.service, 0.0, each.service), slots_of(each.concurrency))
        for each in stations
    ]
    services = [tabulate(each.service) for each in stations]
    slowest = max(responses, key=lambda tail: tail.mean)
    queued = _longest_path(network, responses)
    return Decomposition(queued, queued, _longest_path(network, services), slowest)


def _longest_path(network: Network, times: list[Tail]) -> Tail:
    """Branches are taken as independent, but the stations that every path goes through are counted once."""
    stations = list(network.stations.values())
    places = {name: place for place, name in enumerate(network.stations)}
    awaited = {name for station in stations for name in station.after}
    joins = [[places[name] for name in station.after] for station in stations]
    joins.append([place for name, place in places.items() if name not in awaited])
    # For each station, the time since the last one that all its paths share, and that one; -1 is the arrival.
    since: list[Tail] = []
    parents: list[int] = []

    def lineage(place: int) -> list[int]:
        found = [place]
        while found[-1] >= 0:
            found.append(parents[found[-1]])
        return found

    for earlier, own in zip(joins, [*times, None], strict=True):
        lineages = list(map(lineage, earlier))
        shared = max(set.intersection(*map(set, lineages))) if earlier else -1
        branches = [[since[place] for place in each[: each.index(shared)]] for each in lineages]
        parts = [_latest([functools.reduce(_sum, branch) for branch in branches if branch])] if any(branches) else []
        parents.append(shared)
        if parts or own:
            since.append(functools.reduce(_sum, [*parts, *([own] if own else [])]))
    return functools.reduce(_sum, [since[place] for place in lineage(len(stations))[:-1] if place < len(since)])


def _latest(tails: list[Tail]) -> Tail:
    x = _grid(tails)
    return Tail(x, 1 - np.prod([1 - tail.at(x) for tail in tails], axis=0))
