"""The engine against a plain numba loop and against its peers, and how its cost grows."""

import json
import re
import statistics
import subprocess
import tempfile
from pathlib import Path

import llvmlite.binding
import numba
import numpy as np
from timing import report, seconds

from forkcal.models import Exponential, ForkJoin, Gamma, LogNormal, Network
from forkcal.pipeline import simulate
from forkcal.pipeline.engine import compiled, kernels

K, PRECISION = 16, 0.005


def plain_loop(draw):
    """Lindley's recursion as anyone would write it, on NumPy's generator."""
    draw = numba.njit(inline="always")(draw)

    @numba.njit
    def batch_means(rng, gap, batches, jobs):
        done, means = np.zeros(K), np.zeros(batches)
        for batch in range(batches):
            for _ in range(jobs):
                between, slowest = rng.exponential(gap), 0.0
                for server in range(K):
                    done[server] = max(done[server] - between, 0.0) + draw(rng)
                    slowest = max(slowest, done[server])
                means[batch] += slowest / jobs
        return means

    batch_means(np.random.default_rng(0), 2.0, 1, 1)
    return batch_means


def plain_cost(loop, rho):
    return 1e9 * seconds(lambda: loop(np.random.default_rng(1), 1 / rho, 1, 2_000_000), 5) / (K * 2_000_000)


def cost(system, tasks=3 * 10**8):
    """Nanoseconds for each task of a whole call, set-up included."""
    done = simulate(system, None, max_tasks=tasks).tasks
    return 1e9 * seconds(lambda: simulate(system, None, max_tasks=tasks), 5) / done


def engine(_):
    wide = llvmlite.binding.get_host_cpu_features().get("avx512f", False)
    print(f"One core at K = 16 and rho = 0.8, {'with' if wide else 'without'} AVX-512")
    for name, service, draw, least in (
        ("exponential", Exponential(1), lambda rng: rng.exponential(1.0), 5 if wide else 2.5),
        ("lognormal", LogNormal(1, 2), lambda rng: rng.lognormal(-0.5493, 1.0481), 3),
        ("gamma", Gamma(1, 0.5), lambda rng: rng.gamma(2.0, 0.5), 3),
    ):
        plain, ours = plain_cost(plain_loop(draw), 0.8), cost(ForkJoin(K, Exponential(1.25), service))
        report(f"{name}: plain loop {plain:.2f} ns a task, forkcal {ours:.2f}", plain / ours, "times", least)
    # A cached kernel has no code to look at, so this compiles one afresh.
    fresh = numba.njit(**compiled._OPTIONS)(kernels.advance.py_func)
    fresh.compile(kernels.advance.signatures[0])
    code = fresh.inspect_llvm(fresh.signatures[0])
    for name, pattern in (
        ("generator", r"llvm\.fshl\.v(\d+)i32"),
        ("logarithm", r"sitofp <(\d+) x i32>"),
        ("recursion", r"(?:maxnum\.v|fcmp [a-z ]+<)(\d+)(?:f32| x float)"),
    ):
        report(f"lanes in one instruction of the {name}", max(map(int, re.findall(pattern, code)), default=1), least=4)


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
    system, loop = ForkJoin.from_moments(K, 0.9), plain_loop(lambda rng: rng.exponential(1.0))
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
