"""How well `derive` recovers known systems from their logs, and how it grows with a log's size."""

import dataclasses
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
from task_logs import COLUMNS, FLAGS, SYSTEMS, log_of
from timing import measured_command, report
from traces import TREE, TREE_FLAGS, arriving, jaeger, saved_json, searches

from forkcal.models import ForkJoin
from forkcal.pipeline import derive, simulate

JOBS, SEEDS, HIGHER = 40_000, 6, 0.72 / 0.45


def written(log, folder):
    pyarrow.csv.write_csv(pa.Table.from_pandas(log), path := Path(folder, "log.csv"))
    return path


def figures(system):
    """At a higher rate of arrival, so that an error in the derived load counts too."""
    faster = dataclasses.replace(system, arrival=system.arrival.scaled(1 / HIGHER))
    found = simulate(faster, 0.002, quantiles=[0.99], quantile_precision=0.004)
    return np.array([found.mean, found.quantiles[0.99]])


def structure(system):
    if isinstance(system, ForkJoin):
        return system.k, system.pool, system.concurrency, len(system.slowdown), round(system.correlation, 1)
    return {name: (set(station.after), station.concurrency) for name, station in system.stations.items()}


def recovery(_):
    print(f"From {JOBS:,} jobs at load 0.45 to load 0.72, over {SEEDS} logs: median and worst error")
    for name, system in SYSTEMS.items():
        truth = figures(system)
        for ready in "ready", None:
            errors, recovered, held = [], 0, 0
            for seed in range(SEEDS):
                with tempfile.TemporaryDirectory() as folder:
                    found = derive(written(log_of(system, JOBS, seed), folder), **COLUMNS, ready=ready)
                errors.append(np.abs(figures(found.system) / truth - 1))
                recovered += structure(found.system) == structure(system)
                held += bool(found.holds)
            (mean, p99), (worst_mean, worst_p99) = np.median(errors, axis=0), np.max(errors, axis=0)
            print(
                f"  {name:8} {'with' if ready else 'without':7} --ready: mean {mean:.1%}, {worst_mean:.1%}; "
                f"p99 {p99:.1%}, {worst_p99:.1%}; structure right in {recovered}, back-test held in {held}"
            )


def log_speed(_):
    print("forkcal derive, the whole command")
    for name, system in SYSTEMS.items():
        width, seconds = system.k if isinstance(system, ForkJoin) else len(system.stations), {}
        for tasks in 10**4, 10**6, 10**7:  # the first compiles
            with tempfile.TemporaryDirectory() as folder:
                path = written(log_of(system, tasks // width), folder)
                seconds[tasks], memory = measured_command("derive", path, *FLAGS.split(), cwd=folder)
            if tasks > 10**4:
                report(f"{name}, {tasks:,} tasks", seconds[tasks], "s", most=20 if tasks == 10**6 else None)
                report("  memory", memory, "GB", most=2 if tasks == 10**6 else None)
        report("  growth, where sorting's is 11.7", seconds[10**7] / seconds[10**6], "x", most=11.7)


def span_speed(_):
    print("forkcal derive, a million spans in trees with contention")
    spans = arriving(searches(200_000), 0.06, 0.3)
    with tempfile.TemporaryDirectory() as folder:
        forms = {
            "CSV": (written(spans, folder), *TREE_FLAGS.split()),
            "Jaeger's JSON": (saved_json(jaeger(spans), Path(folder, "traces.json")),),
        }
        for name, words in forms.items():
            seconds, memory = measured_command("derive", *words, "--force", cwd=folder)
            report(name, seconds, "s", most=30)
            report("  memory", memory, "GB", most=2)
        question = "plan --system system.yaml --target 100ms --quantile 0.99"
        report("a plan for it", measured_command(*question.split(), cwd=folder)[0], "s", most=30)


def contention(_):
    print("Contention from a log of 2,000 jobs, over 40 logs")
    for truth in 0.0, 0.1, 0.5:
        found, held = [], 0
        for seed in range(40):
            with tempfile.TemporaryDirectory() as folder:
                derived = derive(
                    written(arriving(searches(2000, seed), 0.06, truth, seed), folder), **TREE, model="jobs"
                )
            found.append(derived.system.contention)
            low, high = derived.contention_interval or (np.nan, np.nan)  # as when it was taken for cores
            held += low <= truth <= high
        print(
            f"  {truth}: found in {np.count_nonzero(found)}, median {np.median(found):.3f}, interval held it in {held}"
        )
