"""Load tests of known systems: each row is a short simulation, with its own noise."""

import dataclasses
from typing import NamedTuple

import pandas as pd

from forkcal.models import Clients, Exponential, ForkJoin, LogNormal, parse_system
from forkcal.pipeline import simulate


class Known(NamedTuple):
    """Times are in ms. ``loads`` are rates for a second, or clients; ``guess`` is what a user might start from."""

    system: ForkJoin
    truth: dict
    loads: tuple
    guess: ForkJoin
    target: float  # for p99


def _known(system, truth, loads, target, **guessed):
    return Known(system, truth, loads, dataclasses.replace(system, **guessed), target)


KNOWN = {
    "shards with threads": _known(
        ForkJoin(4, Exponential(100), LogNormal(10, 0.8), unit="ms", concurrency=4),
        {"service_mean": 10, "scv": 0.8, "concurrency": 4},
        (60, 140, 210, 270, 320),
        120,
        service=LogNormal(4, 0.3),
        concurrency=2,
    ),
    "a shared queue": _known(
        ForkJoin(2, Exponential(100), LogNormal(20, 0.5), unit="ms", pool=6, balance="shared_queue"),
        {"service_mean": 20, "scv": 0.5},
        (25, 50, 75, 100, 120),
        220,
        service=LogNormal(8, 1.5),
    ),
    "closed clients": _known(
        ForkJoin(
            1, Clients(1, Exponential(100)), LogNormal(10, 0.5), unit="ms", concurrency="unlimited", contention=0.4
        ),
        {"service_mean": 10, "scv": 0.5, "contention": 0.4},
        (2, 6, 12, 18, 26),
        200,
        service=LogNormal(25, 1),
        contention=0.1,
    ),
}


def delayed_pool(delay, work, scv=0.5, **limit):
    steps = [{"work": {"family": "lognormal", "mean": work, "scv": scv}}]
    servers = {"front": {"steps": [{"wait": delay}, {"call": "pool"}]}, "pool": {"steps": steps, **limit}}
    arrival = {"family": "exponential", "rate": "1/s"}
    return parse_system({"unit": "ms", "arrival": arrival, "entry": "front", "servers": servers})


# Nothing is told of these, so all the curves that their rows allow are weighed.
KNOWN |= {
    "eight threads": Known(delayed_pool(0.5, 10, 1, concurrency=8), {}, (100, 200, 300, 400, 500), None, 80),
    "forty threads": Known(delayed_pool(2, 40, concurrency=40), {}, (150, 300, 450, 600, 750), None, 200),
    "a long delay before two cores": Known(delayed_pool(200, 8, cores=2), {}, (40, 80, 120, 150, 180), None, 400),
    "a long delay before threads": Known(delayed_pool(500, 20, concurrency=4), {}, (25, 50, 75, 100, 125), None, 700),
}


def load_test(known, seed, jobs=20_000):
    system, rows = known.system, []
    for number, load in enumerate(known.loads):
        is_closed = isinstance(system.arrival, Clients)
        arrival = Clients(load, system.arrival.think) if is_closed else Exponential(1000 / load)
        run = dataclasses.replace(system, arrival=arrival)
        found = simulate(run, None, 1000 + 10 * seed + number, [0.5, 0.99], max_tasks=2 * jobs * system.size)
        figures = {"mean": found.mean, "p50": found.quantiles[0.5], "p99": found.quantiles[0.99]}
        rows.append(({"clients": load} if is_closed else {}) | {"rate": 1000 * found.throughput} | figures)
    return pd.DataFrame(rows)
