"""Sweeps over three numbers of three kinds of system: their time, and their errors on held-out runs."""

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
SWEEPS = {
    "all six keys": (SHARDS, ["rho=[0.2,0.9]", "concurrency=[1,16]", "correlation=[0,0.9]"]),
    "all six keys, other axes": (SHARDS, ["rho=[0.2,0.9]", "scv=[0.5,4]", "wait_for=[24,32]"]),
    "local traffic": (DISKS, ["rho=[0.4,0.9]", "local.rate=[0,80/s]", "k=[2,32]"]),
    "a network with concurrency": (BUILD, ["rho=[0.2,0.9]", "compile.concurrency=[1,8]", "test.mean=[2ms,8ms]"]),
}


def any_sweep(_):
    for name, (system, ranges) in SWEEPS.items():
        print(f"{name}: {', '.join(ranges)}")
        with tempfile.TemporaryDirectory() as folder:
            vary = [f"+design.vary.{each}" for each in ranges]
            text = " ".join(system.split())
            seconds, _ = measured_command("calibrate", "experiment=sweep", f"system={text}", *vary, f"out={folder}")
            ranking = json.loads(Path(folder, "metrics.json").read_text())["ranking"]
        [mean] = [entry for entry in ranking if entry["predictor"] == "sweep_surrogate"]
        report(f"time, with {mean['points']} test runs", seconds, "s", most=180)
        for figure, errors, limit in ("mean", mean, 1), ("p99", mean["tail"], 3):
            report(f"{figure}: worst {errors['worst']:.2%}; 95th percentile", 100 * errors["p95"], "%", most=limit)
            report(f"{figure}: coverage", 100 * errors["coverage"]["observed"], "%", least=90)
