"""Every command and its Python twin, on every kind of system, at a small size and at ten times that."""

import contextlib
import io
import json
import os
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from timing import measured_command, report

from forkcal.models import optimise, read_sample, read_system
from forkcal.pipeline import calibrate, derive, export, open_run, simulate, tune, with_simulation

SIZES = (1, 10)


def law(mean, scv=1.5, family="lognormal"):
    return {"family": family, "mean": f"{mean}ms", "scv": scv}


def at(rate):
    return {"arrival": {"family": "exponential", "rate": f"{rate}/s"}}


def network(count, **options):
    stations = {
        f"s{n}": {"service": law(3 + n % 3), "after": [f"s{(n - 1) // 2}"] * bool(n)} | options for n in range(count)
    }
    return at(110 * options.get("concurrency", 1)) | {"stations": stations}


def graph(shards):
    index = {"shards": shards, "replicas": 2, "balance": "two_choices", "cores": 1, "steps": [{"work": law(2.5)}]}
    steps = [
        {"work": "1ms"},
        {"call": "index"},
        {"call": "db", "chance": 0.3, "timeout": "150ms", "retries": 1, "cancel": True},
    ]
    servers = {
        "front": {"concurrency": 48, "cores": 2, "steps": steps},
        "db": {"concurrency": 4, "steps": [{"wait": law(9)}]},
    }
    return at(350) | {"entry": "front", "servers": servers | {"index": index}}


def systems(size):
    """By kind, a mapping or a file; and the number that a plan finds."""
    shards = at(120) | {"k": 6 * size, "service": law(5)}
    spike = [{"at": "4s", "rate": "450/s"}, {"at": "8s", "rate": "350/s"}]
    return {
        "plain": (shards, "rate"),
        "timings": (shards | {"service": {"file": f"times{size}.csv", "unit": "ms"}}, "rate"),
        "quorum": (shards | at(500) | {"wait_for": 5 * size, "cancel": True, "concurrency": 4}, "rate"),
        "hedged at p95": (shards | {"replicas": 2, "hedge_after": "p95"}, "rate"),
        "far timeout": (shards | at(90) | {"service": law(5, 4, "pareto"), "timeout": "1000h"}, "rate"),
        "clients": ({"k": 2, "arrival": {"clients": 500 * size}, "service": law(1, 2)}, "clients"),
        "network": (network(7 * size), "rate"),
        "network with slots": (network(7 * size, concurrency=3), "rate"),
        "call graph": (graph(5 * size), "rate"),
        "schedule": (
            graph(5) | {"schedule": {"duration": f"{12 * size}s", "changes": spike}},
            "servers.db.concurrency",
        ),
        "derived": (f"derived{size}.yaml", "rate"),
        "tuned": (f"tuned{size}.yaml", "rate"),
    }


def write_files(size):
    rng, jobs = np.random.default_rng(size), 3000 * size
    pd.DataFrame({"elapsed": rng.lognormal(1.2, 0.8, 7 * jobs)}).to_csv(f"times{size}.csv", index=False)
    arrivals, tasks = rng.exponential(10, jobs).cumsum(), []
    for server in "abcd":
        times = rng.gamma(2, 2.5, jobs)
        ends = times.cumsum() + np.maximum.accumulate(arrivals - times.cumsum() + times)
        tasks.append(
            pd.DataFrame({"job": range(jobs), "server": server, "ready": arrivals, "start": ends - times, "end": ends})
        )
    pd.concat(tasks).to_csv(f"log{size}.csv", index=False)
    rates = np.linspace(20, 130, 5 * size)
    means = (4 + 6 / (1 - rates / 160)) * rng.lognormal(0, 0.02, len(rates))
    pd.DataFrame({"rate": rates, "mean": means, "p99": 4 * means}).to_csv(f"test{size}.csv", index=False)


def tasks(size):
    """By name, a command's words and its twin. Later ones use the files of earlier ones."""
    log = {name: name for name in ("job", "server", "ready", "start", "end")} | {
        "unit": "ms",
        "out": f"derived{size}.yaml",
    }
    design = [
        "design=sobol",
        f"design.points={24 * size}",
        "design.laws=[]",
        "fit.models=[sweep_surrogate]",
        "simulation.typical_tasks=3e6",
    ]
    yield "inspect", ["inspect", f"times{size}.csv"], lambda: read_sample(f"times{size}.csv").quantiles([0.99])
    yield (
        "derive",
        ["derive", f"log{size}.csv", *(f"--{key}={each}" for key, each in log.items())],
        lambda: derive(f"log{size}.csv", **log),
    )
    yield (
        "tune",
        ["tune", f"--measured=test{size}.csv", "--unit=ms", f"--out=tuned{size}.yaml"],
        lambda: tune(None, f"test{size}.csv", unit="ms"),
    )
    yield "calibrate", ["calibrate", f"out=run{size}", *design], lambda: calibrate([f"out=twin{size}", *design])
    yield "audit", ["audit", f"run{size}"], lambda: open_run(f"run{size}").audit()
    yield "export", ["export", "--predictor=closed_form", "--out=own.xlsx"], lambda: export("closed_form", "own.xlsx")
    for kind, (source, find) in systems(size).items():
        if not isinstance(source, str):
            Path("system.json").write_text(json.dumps(source))
        path = source if isinstance(source, str) else "system.json"
        system, flags = read_system(path), ["--system", path, "--quantile=0.99"]
        yield f"predict, {kind}", ["predict", *flags], lambda own=system: with_simulation().predict(own, [0.99])
        yield f"simulate, {kind}", ["simulate", *flags], lambda own=system: simulate(own, quantiles=[0.99], workers=2)
        target = 1.3 * with_simulation().roughly(0.1).predict(system, [0.99], bootstrap=0).quantiles[0.99]
        asked = system, target, {find: None}, None, 0.99
        yield (
            f"plan, {kind}",
            ["plan", *flags, f"--target={target}{system.unit}", f"--find={find}"],
            lambda own=asked: optimise(*own, with_simulation()),
        )


def commands(options):
    rows = []
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for size in SIZES:
            write_files(size)
            for name, words, twin in tasks(size):
                seconds, memory = measured_command(*words, statuses=(0, 1))
                began = time.perf_counter()
                with contextlib.redirect_stdout(io.StringIO()):
                    twin()
                rows.append((name, size, seconds, memory, time.perf_counter() - began))
    table = pd.DataFrame(rows, columns=["name", "size", "command", "memory", "python"]).pivot(
        index="name", columns="size"
    )
    small, large = (table.xs(size, axis=1, level="size") for size in SIZES)
    for name, row in small.sort_values("command", ascending=False).iterrows():
        report(f"{name} ({row['python']:.2g} s in Python)", row["command"], "s", most=10 if "," in name else None)
        growth = (large.loc[name] / row)[["command", "memory"]].max()
        report(
            f"  at ten times the size, {large.loc[name, 'command']:.3g} s; time or memory grows", growth, "x", most=12
        )


def first_use(options):
    print("A command that has to compile its kernels")
    plain = "simulate --k 4 --rho 0.5 --scv 2 --family lognormal --quantile 0.99"
    for name, words in ("plain", plain), ("call graph", "simulate --system example:storefront --quantile 0.99"):
        times = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
                times.append(measured_command(*words.split())[0])
        report(f"simulate, {name}", min(times), "s")
