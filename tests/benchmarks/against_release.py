"""The engine beside the plain loop and an earlier release, on every instruction set that the machine has."""

import contextlib
import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import llvmlite.binding
import numpy as np
from timing import report

from forkcal.models import Exponential, ForkJoin, Gamma, LogNormal

RELEASE = "9bf7208"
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
def release_path():
    """A folder from which the release imports."""
    archive = subprocess.run(
        ["git", "archive", "--prefix=forkcal/", RELEASE, "models", "pipeline"],
        cwd=Path(__file__).parents[2],
        check=True,
        capture_output=True,
    )
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        yield {"PYTHONPATH": folder}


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
    with release_path() as earlier:
        for name, variables, target in instruction_sets():
            print(f"One core at K = 16 and rho = 0.8, held to {name}; ns a task")
            with worker(variables) as new, worker(variables | earlier) as old:
                _services(new, old, target)
                _quantile_costs(new)


def _services(new, old, target):
    for name, service in SERVICES.items():
        system, is_exponential = ForkJoin(16, Exponential(1.25), service), name == "exponential"
        ours, released, plain = costs(spending(new, system), spending(old, system), lambda name=name: new(plain=name))
        report(f"{name}: {ours:.2f}, plain loop {plain:.2f}", plain / ours, "times", target if is_exponential else 3)
        least = None if is_exponential else 1.5
        report(f"{name}: {ours:.2f}, release {released:.2f}", released / ours, "times", least)


def _quantile_costs(new):
    for name, rho in (("exponential", 0.8), ("exponential", 0.3), ("lognormal", 0.8)):
        system = ForkJoin(16, Exponential(1 / rho), SERVICES[name])
        alone, *asking = costs(*(spending(new, system, quantiles=levels) for levels in ([], [0.99], [0.5, 0.99])))
        for label, cost in zip(("p99", "p50 and p99"), asking, strict=True):
            report(f"{name} at rho = {rho}: extra cost of {label}", 100 * (cost / alone - 1), "%", most=25)


def tails(_):
    """The release has no precision for a quantile, so its time is scaled from its scatter over seeds."""
    print(f"Time to ±1% on p99, on one core, beside release {RELEASE}")
    cases = (
        ("exponential, K = 16, rho = 0.9", ForkJoin.from_moments(16, 0.9), 2 * 10**8, 8),
        ("lognormal of SCV 4, K = 256, rho = 0.7", ForkJoin.from_moments(256, 0.7, 4, family="lognormal"), 10**9, 50),
    )
    with release_path() as earlier, worker({}) as new, worker(earlier) as old:
        for name, system, tasks, least in cases:
            asked = {"precision": None, "quantiles": [0.99]}
            truth = new(system, quantile_precision=0.001, seed=10**6, **asked)["quantiles"][0]
            ours, theirs = [], []
            for seed in range(40):
                ours += [new(system, quantile_precision=0.01, seed=5 * seed + each, **asked) for each in range(5)]
                theirs.append(old(system, max_tasks=tasks, seed=seed, **asked))
            our_time, their_time = (statistics.median(run["seconds"] for run in runs) for runs in (ours, theirs))
            our_errors, their_errors = (
                np.array([run["quantiles"][0] for run in runs]) / truth - 1 for runs in (ours, theirs)
            )
            their_time *= np.mean(their_errors**2) * (1.96 / 0.01) ** 2
            report(f"{name}: {our_time:.3g} s, release {their_time:.3g} s", their_time / our_time, "times", least)
            report("our answers that were within 1%", 100 * np.mean(abs(our_errors) <= 0.01), "%", least=91)
