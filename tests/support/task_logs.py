"""Logs of known systems, made by plain loops that share nothing with forkcal."""

import heapq

import numpy as np
import pandas as pd

from forkcal.models import Exponential, ForkJoin, LogNormal, Network, Station

COLUMNS = {"job": "job", "server": "server", "start": "start", "end": "end"}
FLAGS = "--job job --server server --start start --end end"
SYSTEMS = {
    "shards": ForkJoin.loaded(
        0.45, 6, Exponential(1), LogNormal(5, 0.8), concurrency=4, correlation=0.5, slowdown=[1.3]
    ),
    "pool": ForkJoin.loaded(0.45, 3, Exponential(1), LogNormal(5, 0.5), concurrency=2, pool=10),
    "network": Network(
        Exponential(10),
        {
            "fetch": Station(LogNormal(2, 0.5)),
            "compile": Station(LogNormal(8, 0.7), ["fetch"], 4),
            "lint": Station(LogNormal(1.5, 1), ["fetch"]),
            "test": Station(LogNormal(4, 0.3), ["compile"], 2),
            "pack": Station(LogNormal(1, 0.2), ["test", "lint"]),
        },
    ).at_load(0.45),
}


def lognormal(law, scores):
    variance = np.log1p(law.scv)
    return law.mean * np.exp(variance**0.5 * scores - variance / 2)


def started(ready, work, concurrency):
    free, starts = [0.0] * min(concurrency, len(ready)), np.empty(len(ready))
    for task in np.argsort(ready, kind="stable").tolist():
        starts[task] = start = max(ready[task], free[0])
        heapq.heapreplace(free, start + work[task])
    return starts


def rows(jobs, server, ready, work, concurrency):
    start = started(ready, work, 10**9 if concurrency == "unlimited" else concurrency)
    return pd.DataFrame({"job": jobs, "server": server, "ready": ready, "start": start, "end": start + work})


def log_of(system, jobs, seed=0, stagger=0.0, gaps=None):
    """For lognormal service. With ``stagger``, each task is queued about that long after the one before it."""
    rng = np.random.default_rng(seed)
    arrivals = np.cumsum(rng.exponential(system.arrival.mean, jobs) if gaps is None else gaps)
    tables = {}
    if isinstance(system, Network):
        for name, station in system.stations.items():
            ready = np.max([arrivals, *(tables[earlier].end for earlier in station.after)], axis=0)
            work = lognormal(station.service, rng.standard_normal(jobs))
            tables[name] = rows(
                np.arange(jobs), name, ready + rng.exponential(stagger, jobs), work, station.concurrency
            )
    else:
        shared = 2 * np.sin(np.pi * system.correlation / 6)
        scores = shared**0.5 * rng.standard_normal((jobs, 1)) + (1 - shared) ** 0.5 * rng.standard_normal(
            (jobs, system.k)
        )
        picked = rng.random((jobs, system.pool)).argsort()[:, : system.k]
        if system.pool == system.k:
            picked.sort()
        ready = arrivals[:, None] + np.cumsum(
            rng.exponential(stagger, picked.shape) * (np.arange(system.k) > 0), axis=1
        )
        # The slow servers come last, so that nothing can lean on their order.
        factors = [*system.slowdown, *[1] * (system.pool - len(system.slowdown))][::-1]
        for server, factor in enumerate(factors):
            own = picked == server
            work = factor * lognormal(system.service, scores[own])
            tables[server] = rows(np.nonzero(own)[0], f"s{server}", ready[own], work, system.concurrency)
    return pd.concat(tables.values()).sort_values("end", ignore_index=True)


def responses(log):
    jobs = log.groupby("job")
    return jobs.end.max() - jobs.ready.min()


def saved(log, path="log.csv"):
    log.to_csv(path, index=False)
    return path
