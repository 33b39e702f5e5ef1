"""The engine against its peers, and how its cost grows."""

import json
import statistics
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from plain import DRAWS, K, plain_loop
from timing import report, seconds

from forkcal.models import Exponential, ForkJoin, Network
from forkcal.pipeline import simulate

PRECISION = 0.005


def plain_cost(loop, rho):
    return 1e9 * seconds(lambda: loop(np.random.default_rng(1), 1 / rho, 1, 2_000_000), 5) / (K * 2_000_000)


def cost(system, tasks=3 * 10**8):
    """Nanoseconds for each task of a whole call, set-up included."""
    done = simulate(system, None, max_tasks=tasks).tasks
    return 1e9 * seconds(lambda: simulate(system, None, max_tasks=tasks), 5) / done


def networks(_):
    print("Networks of exponential stations, in stages of two, at rho = 0.8")
    parallel, costs = cost(ForkJoin(K, Exponential(1.25), Exponential(1))), {}
    for size in (10, 100, 1000):
        costs[size] = cost(Network.series_parallel(Exponential(1.25), [[Exponential(1)] * 2] * (size // 2)), 10**9)
        report(
            f"{size} stations: {costs[size]:.2f} ns a task, over the parallel engine's",
            costs[size] / parallel,
            "times",
            most=2,
        )
    report("time for a job at 1,000 stations over that at 10", 100 * costs[1000] / costs[10], "times", most=150)


def time_to_precision(system, seeds=5):
    return statistics.median(seconds(lambda seed=seed: simulate(system, PRECISION, seed), 1) for seed in range(seeds))


def scaling(_):
    print("Time to ±0.5% for exponential times, on one core")
    for k, rho in [(k, 0.8) for k in (2, 16, 128, 1024)] + [(K, rho) for rho in (0.5, 0.9, 0.95, 0.99)]:
        system = ForkJoin.from_moments(k, rho)
        report(
            f"K = {k}, rho = {rho}: {cost(system):.2f} ns a task",
            time_to_precision(system, 1 if rho > 0.95 else 3),
            "s",
        )


def peers(options):
    print("Time to ±0.5% at K = 16 and rho = 0.9; the others' times are scaled from shorter runs")
    system, loop = ForkJoin.from_moments(K, 0.9), plain_loop(DRAWS["exponential"])
    # They all average the response times of one long run, so they all need the same number of jobs.
    batch = 100_000
    means = loop(np.random.default_rng(2), 1 / 0.9, 601, batch)[1:]
    jobs = batch * (1.96 * means.std(ddof=1) / (PRECISION * means.mean())) ** 2
    our_cost, ours = cost(system), time_to_precision(system, 15)
    report(f"forkcal, {our_cost:.2f} ns a task", ours, "s")
    report("jobs that a plain average needs", jobs)
    costs = {"plain numba loop": (plain_cost(loop, 0.9), 8)}
    if options.peers:
        with tempfile.TemporaryDirectory() as scratch:
            command = [Path(options.peers).absolute(), Path(__file__).with_name("peers.py").absolute(), str(K), "0.9"]
            output = subprocess.run(command, cwd=scratch, check=True, capture_output=True, text=True).stdout
        for name, result in json.loads(output.splitlines()[-1]).items():
            report(f"{name}: mean over {result['jobs']:,} jobs, against {means.mean():.2f}", result["mean"])
            costs[name] = result["ns_per_task"], 500
    for name, (nanoseconds, least) in costs.items():
        total = nanoseconds * K * jobs / 1e9
        report(
            f"{name}: {nanoseconds:,.1f} ns a task ({nanoseconds / our_cost:,.0f} times), {total:,.1f} s",
            total / ours,
            "times",
            least,
        )
