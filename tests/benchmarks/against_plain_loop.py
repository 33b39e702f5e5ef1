"""The engine beside the plain loop, on every instruction set that the machine has."""

import contextlib
import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

import llvmlite.binding
import numpy as np
from plain import DRAWS, plain_responses
from timing import report, seconds

from forkcal.models import Exponential, ForkJoin, Gamma, LogNormal
from forkcal.pipeline import simulate

SERVICES = {"exponential": Exponential(1), "lognormal": LogNormal(1, 2), "gamma": Gamma(1, 0.5)}
# For each x86 set: a feature that marks it, the prefixes of those that it lacks, and the target against the plain loop.
X86_SETS = {
    "AVX-512": ("avx512f", (), 8),
    "AVX2": ("avx2", ("avx512", "avx10", "evex"), 4),
    "SSE4.2": ("sse4.2", ("avx", "evex", "fma", "f16c", "vaes", "vpclmul", "xop"), None),
}
# Other work on the machine comes and goes, so the contenders take turns, and each keeps its fastest.
TURNS = 7


def instruction_sets():
    """For each set, its name, the variables that hold numba to it, and the target."""
    host = llvmlite.binding.get_host_cpu_features()
    sets = []
    for name, (mark, lacking, target) in X86_SETS.items():
        if host.get(mark):
            flags = ",".join("-+"[on and not each.startswith(lacking)] + each for each, on in host.items())
            sets.append((name, {"NUMBA_CPU_FEATURES": flags}, target))
    return sets or [("the machine's own set", {}, None)]


@contextlib.contextmanager
def worker(variables):
    command = [sys.executable, Path(__file__).with_name("engine_worker.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | variables, **pipes) as process:

        def ask(system=None, **request):
            print(json.dumps(request | ({"system": system.to_mapping()} if system else {})), file=process.stdin)
            process.stdin.flush()
            return json.loads(process.stdout.readline())

        ask(ForkJoin.from_moments(2, 0.5), quantiles=[0.9])  # compiles
        yield ask


def costs(*contenders):
    """Nanoseconds for each task of a whole call, set-up included."""
    turns = [[contender() for contender in contenders] for _ in range(TURNS)]
    return [min(1e9 * run["seconds"] / run["tasks"] for run in runs) for runs in zip(*turns, strict=True)]


def spending(ask, system, **more):
    return lambda: ask(system, precision=None, max_tasks=3 * 10**8, **more)


def engine(_):
    for name, variables, target in instruction_sets():
        print(f"One core at K = 16 and rho = 0.8, held to {name}; ns a task")
        with worker(variables) as ask:
            _services(ask, target)
            _quantile_costs(ask)


def _services(ask, target):
    for name, service in SERVICES.items():
        ours, plain = costs(spending(ask, ForkJoin(16, Exponential(1.25), service)), lambda name=name: ask(plain=name))
        least = target if name == "exponential" else 3
        report(f"{name}: {ours:.2f}, plain loop {plain:.2f}", plain / ours, "times", least)


def _quantile_costs(ask):
    for name, rho in (("exponential", 0.8), ("exponential", 0.3), ("lognormal", 0.8)):
        system = ForkJoin(16, Exponential(1 / rho), SERVICES[name])
        alone, *asking = costs(*(spending(ask, system, quantiles=levels) for levels in ([], [0.99], [0.5, 0.99])))
        for label, cost in zip(("p99", "p50 and p99"), asking, strict=True):
            report(f"{name} at rho = {rho}: extra cost of {label}", 100 * (cost / alone - 1), "%", most=25)


def tails(_):
    """A plain loop has no precision, so its time is scaled from its scatter over seeds."""
    print("Time to ±1% on p99, on one core")
    for name, k, rho, jobs in ("exponential", 16, 0.9, 2 * 10**6), ("lognormal", 256, 0.7, 10**5):
        system = ForkJoin(k, Exponential(1 / rho), SERVICES[name])
        truth = simulate(system, None, 10**6, [0.99], quantile_precision=0.001).quantiles[0.99]

        def ours(seed, system=system):
            return simulate(system, None, seed, [0.99], quantile_precision=0.01).quantiles[0.99]

        def plain(seed, name=name, k=k, rho=rho, jobs=jobs):
            return np.quantile(
                plain_responses(DRAWS[name])(np.random.default_rng(seed), k, 1 / rho, jobs)[jobs // 50 :], 0.99
            )

        (our_time, our_errors), (plain_time, plain_errors) = _timed(ours, 200, truth), _timed(plain, 30, truth)
        plain_time *= np.mean(plain_errors**2) * (1.96 / 0.01) ** 2
        report(
            f"{name}, K = {k}, rho = {rho}: {our_time:.3g} s, plain {plain_time:.3g} s", plain_time / our_time, "times"
        )
        report("  our answers that were within 1%", 100 * np.mean(abs(our_errors) <= 0.01), "%", least=91)


def _timed(estimate, seeds, truth):
    """The median time of a run, and each run's error."""
    found = []
    times = [seconds(lambda seed=seed: found.append(estimate(seed)), 1) for seed in range(seeds)]
    return statistics.median(times), np.array(found) / truth - 1
