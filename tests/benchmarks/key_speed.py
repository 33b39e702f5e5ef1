"""The engine with each system option against a plain loop of the same system, and the time that a plan takes."""

import dataclasses

import numpy as np
import plain_keys
from engine_speed import cost
from plain_keys import K
from timing import report, seconds

from forkcal.models import Exponential, ForkJoin, LogNormal, Network, Station, max_rate
from forkcal.pipeline import simulate, with_simulation
from forkcal.pipeline.engine import saturation

RHO, JOBS = 0.7, 500_000
SHARDS = ForkJoin(
    32,
    Exponential(1 / 1.5),
    LogNormal(3, 2),
    unit="ms",
    concurrency=8,
    wait_for=30,
    cancel=True,
    correlation=0.6,
    slowdown=[1.3],
    pool=48,
)


def parallel(**keys):
    return ForkJoin.from_moments(K, RHO, **keys)


def staged(slots):
    single = Network.series_parallel(Exponential(2), [[Exponential(1)] * 2] * (K // 2))
    stations = {name: Station(each.service, each.after, slots) for name, each in single.stations.items()}
    return dataclasses.replace(single, stations=stations).at_load(RHO)


def keys(_):
    print(f"At K = {K} and rho = {RHO}, exponential times, on one core: a plain loop's time over the engine's")
    studies = [
        ("concurrency 8", parallel(concurrency=8), plain_keys.threads, (8,), 3),
        ("14 of 16", parallel(wait_for=14), plain_keys.quorum, (14, False), 3),
        ("14 of 16 with cancel", parallel(wait_for=14, cancel=True), plain_keys.quorum, (14, True), 3),
        ("correlation 0.6", (tied := parallel(correlation=0.6)), plain_keys.correlated, (tied.normal_correlation,), 3),
        ("pool 48", parallel(pool=48), plain_keys.pooled, (48,), 1),
        ("pool 1,000", parallel(pool=1000), plain_keys.pooled, (1000,), 1),
        ("8 stages of 2, concurrency 4", staged(4), plain_keys.stages, (4,), 1),
    ]
    for name, system, loop, settings, least in studies:

        def plain(loop=loop, system=system, settings=settings):
            return loop(np.random.default_rng(1), system.arrival.mean, JOBS, *settings)

        departure = plain() / simulate(system, 0.002).mean - 1
        ours, theirs = cost(system, 10**8), 1e9 * seconds(plain, 5) / (K * JOBS)
        report(f"{name}: {ours:.2f} and {theirs:.1f} ns a task; means {departure:+.1%}", theirs / ours, "times", least)

    print("The highest rate for 30 of 32 shards with every key, by a p99 target")
    for target in (40, 150):

        def plan(target=target):
            saturation.measured_saturation.cache_clear()
            return max_rate(SHARDS, target, 0.99, with_simulation())

        found = plan()
        report(f"{target} ms: {1000 * found.rate:,.0f}/s", seconds(plan), "s", most=5)
        long = simulate(found.system, None, 7, [0.99], 2, 10**10)
        low, high = found.interval
        report(
            f"  p99 of a long run, ± {2 * long.quantile_stderr[0.99]:.2g}",
            long.quantiles[0.99],
            "ms",
            round(low, 1),
            round(high, 1),
        )
