"""Call graphs, most of them with answers that theory gives. Times are exponential, of mean 1 unless said."""

import math

from forkcal.models import parse_system


def exponential(mean=1):
    return {"family": "exponential", "mean": mean}


def graph(arrival, entry="front", machines=None, calls=None, **servers):
    """``arrival`` is a mapping, or the rate of Poisson arrivals."""
    arrival = arrival if isinstance(arrival, dict) else exponential(1 / arrival)
    return parse_system({"arrival": arrival, "entry": entry, "servers": servers, "machines": machines, "calls": calls})


def storm(rate, queue=100, **options):
    """Four slots, whose callers give up after eight mean services, and try once more."""
    server = {"concurrency": 4, "queue": queue, "steps": [{"work": {"family": "gamma", "mean": 1, "scv": 0.5}}]}
    return graph(rate, front=server, calls={"front": {"timeout": 8, "retries": 1} | options})


WORK, LOGNORMAL = [{"work": exponential()}], {"family": "lognormal", "mean": 1, "scv": 2}
FREE = {"steps": WORK}
HELD = {
    "front": {"concurrency": 4, "steps": [*WORK, {"call": "back"}]},
    "back": {"concurrency": 1, "steps": [{"work": exponential(0.5)}]},
}
# By name: the graph, and the exact value of some of its figures.
EXACT = {
    "M/M/10/15": (graph(9, front={"concurrency": 10, "queue": 5, **FREE}), {"failed": 0.0612588, "mean": 1.126277}),
    "Erlang B": (graph(3, front={"concurrency": 4, "queue": 0, "steps": [{"wait": LOGNORMAL}]}), {"failed": 0.206107}),
    "Cobham": (
        graph(
            0.8,
            {"urgent": 0.2, "other": 0.6},
            urgent={"priority": 1, "host": "slot", **FREE},
            other={"host": "slot", **FREE},
            slot={"concurrency": 1},
        ),
        {"urgent.mean": 2, "other.mean": 6, "mean": 5},
    ),
    "lifo": (
        graph(0.8, front={"concurrency": 1, "order": "lifo", **FREE}),
        {"mean": 5, "p50": 1.776384, "p99": 62.99444},
    ),
    "one held thread": (
        graph(0.25, front={"concurrency": 1, "steps": [*WORK, {"call": "back", "times": 2}]}, back=FREE),
        {"mean": 9},
    ),
    "four held threads": (graph(1.5, **HELD), {"mean": 3.725930}),
    "a shared core": (
        graph(
            0.4,
            machines={"box": {"cores": 1}},
            front={"machine": "box", "steps": [{"work": LOGNORMAL}, {"wait": 2}, {"call": "back"}]},
            back={"machine": "box", "factor": 0.5, "steps": [{"work": 1}]},
        ),
        {"mean": 2 + 1.5 / (1 - 0.4 * 1.5)},
    ),
    "timeouts": (
        graph(1, front=FREE, calls={"front": {"timeout": 1, "retries": 2}}),
        {"failed": math.exp(-3), "timed_out": math.exp(-3)},
    ),
    "errors": (
        graph(1, front={"error_rate": 0.5, **FREE}, calls={"front": {"retries": 1, "backoff": 4}}),
        {"mean": 2, "failed": 0.25, "goodput": 0.75},
    ),
    "a quorum": (
        graph(1, front={"steps": [{"call": "back", "fan_out": 5, "wait_for": 3}]}, back=FREE),
        {"mean": 1 / 5 + 1 / 4 + 1 / 3},
    ),
    "a hedge": (
        graph(1, front=FREE, calls={"front": {"hedge_after": 2}}),
        {"mean": 1 - math.exp(-2) / 2, "hedged": math.exp(-2)},
    ),
    # Engset's loss system: three clients at one slot.
    "Engset": (
        graph({"clients": 3, "think": 2}, front={"concurrency": 1, "queue": 0, **FREE}),
        {"failed": 0.5, "throughput": 1.2, "goodput": 0.6},
    ),
}


def figure_of(found, name):
    """Its value, and its 95% interval. An entry's is named as ``ENTRY.mean``."""
    entry, _, name = name.rpartition(".")
    found = found.entries[entry] if entry else found
    if name in ("p50", "p99"):
        level = int(name[1:]) / 100
        return found.quantiles[level], found.quantile_intervals[level]
    return getattr(found, name), found.interval if name == "mean" else getattr(found, f"{name}_interval")


def sharded_search(rate=200):
    """Searches with a sharded index and a cache, and checkouts that write; times are in milliseconds."""
    index = {"family": "lognormal", "mean": 3, "scv": 2}
    misses = {"call": "db", "chance": 0.2, "timeout": 50, "retries": 2, "backoff": 10}
    lookups = [{"call": "index", "wait_for": 15, "hedge_after": 20, "cancel": True}, [{"wait": 0.5}, misses]]
    return graph(
        rate / 1000,
        {"search": 0.8, "checkout": 0.2},
        {"box": {"cores": 4}},
        search={"concurrency": 64, "queue": 100, "machine": "box", "steps": [{"work": 1}, {"parallel": lookups}]},
        checkout={"priority": 1, "steps": [{"call": "db", "times": 3, "steps": [{"wait": 4}]}]},
        index={"shards": 16, "replicas": 2, "balance": "two_choices", "cores": 2, "steps": [{"work": index}]},
        db={"concurrency": 8, "steps": [{"wait": {"family": "lognormal", "mean": 12, "scv": 1}}]},
    )
