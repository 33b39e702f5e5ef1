"""Sweeps of five kinds of system: their time, and their errors on held-out runs beside those of a plain process."""

import json
import tempfile
from pathlib import Path

from timing import measured_command, report

SHARDS = """{k: 32, arrival: {family: exponential, rate: 1500/s}, service: {family: lognormal, mean: 3ms, scv: 2},
concurrency: 8, wait_for: 30, cancel: true, correlation: 0.6, slowdown: [1.3], pool: 48}"""
DISKS = """{k: 8, arrival: {family: exponential, rate: 60/s}, service: {family: lognormal, mean: 6ms, scv: 0.5},
local: {rate: 20/s, service: {family: deterministic, mean: 4ms}}}"""
BUILD = """{arrival: {family: exponential, rate: 200/s}, stations: {
fetch: {service: {family: lognormal, mean: 2ms, scv: 0.5}},
compile: {after: [fetch], concurrency: 4, service: {family: lognormal, mean: 8ms, scv: 0.7}},
lint: {after: [fetch], service: {family: gamma, mean: 1.5ms, scv: 1}},
test: {after: [compile], concurrency: 2, service: {family: gamma, mean: 4ms, scv: 0.3}},
pack: {after: [test, lint], service: {family: gamma, mean: 1ms, scv: 0.2}}}}"""
HEDGED = """{k: 4, arrival: {family: exponential, rate: 200/s}, service: {family: lognormal, mean: 5ms, scv: 2},
cancel: true, replicas: 3, hedge_after: 20ms, timeout: 100ms}"""
NAMES = "sweep_surrogate", "plain_process"
SWEEPS = {
    "hedges, near overload": (
        HEDGED,
        ["rate=[100/s,450/s]", "hedge_after=[2ms,60ms]", "replicas=[2,5]", "timeout=[40ms,200ms]"],
    ),
    "all six keys": (SHARDS, ["rho=[0.2,0.9]", "concurrency=[1,16]", "correlation=[0,0.9]"]),
    "all six keys, other axes": (SHARDS, ["rho=[0.2,0.9]", "scv=[0.5,4]", "wait_for=[24,32]"]),
    "local traffic": (DISKS, ["rho=[0.4,0.9]", "local.rate=[0,80/s]", "k=[2,32]"]),
    "a network with concurrency": (BUILD, ["rho=[0.2,0.9]", "compile.concurrency=[1,8]", "test.mean=[2ms,8ms]"]),
    "a call graph": ("example:storefront", ["rate=[200/s,900/s]", "db.concurrency=[3,8]", "calls.db.chance=[0.1,0.6]"]),
}


def any_sweep(_):
    for name, (system, ranges) in SWEEPS.items():
        print(f"{name}: {', '.join(ranges)}")
        with tempfile.TemporaryDirectory() as folder:
            vary = [f"+design.vary.{each}" for each in ranges]
            text = " ".join(system.split())
            # A failed gate would end the benchmark, and the errors are what it reports.
            vary += ["audit.gates.p95_error.sweep_surrogate=1", "audit.gates.p95_quantile_error.sweep_surrogate=1"]
            seconds, _ = measured_command("calibrate", "experiment=sweep", f"system={text}", *vary, f"out={folder}")
            ranking = json.loads(Path(folder, "metrics.json").read_text())["ranking"]
        mean, plain = ({entry["predictor"]: entry for entry in ranking}[each] for each in NAMES)
        report(f"time, with {mean['points']} test runs", seconds, "s", most=180)
        for figure, errors, mark in ("mean", mean, plain), ("p99", mean["tail"], plain["tail"]):
            limit = round(100 * mark["p95"], 2)
            print(f"  {figure}: a plain process has {mark['p95']:.2%}, and {mark['worst']:.2%} at worst")
            report(f"{figure}: worst {errors['worst']:.2%}; 95th percentile", 100 * errors["p95"], "%", most=limit)
            report(f"{figure}: coverage", 100 * errors["coverage"]["observed"], "%", least=90)
