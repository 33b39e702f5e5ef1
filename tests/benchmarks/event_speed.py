"""The event kernel against LINE, SimPy and the plain loop, its memory, and the time that each plan takes."""

import dataclasses
import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import plain
from call_graphs import sharded_search
from event_systems import SEARCH
from timing import measured_command, report, seconds

from forkcal.models import Exponential, ForkJoin, parse_system
from forkcal.pipeline import simulate
from forkcal.pipeline.engine.counting import Counting
from forkcal.pipeline.engine.events.run import EventRun
from forkcal.pipeline.engine.simulation import laid_out

K, RATE, HEDGE_AFTER = 16, 1.2, 3.0
HEDGED = ForkJoin(
    K, Exponential(1 / RATE), Exponential(1), replicas=2, balance="two_choices", hedge_after=HEDGE_AFTER, cancel=True
)
PLANS = (
    "--find rate --target 80ms",
    "--find hedge-after",
    "--find replicas --target 60ms",
    "--find clients --think 1s --target 80ms",
    "--find k --target 42ms",
    "--find concurrency --target 42ms",
    "--find wait-for --target 30ms",
)


def front_end(options):
    print("One front end and four parallel back ends, each an M/M/1 queue, as a call graph on one core")
    for rho in 0.7, 0.9:
        servers = {
            name: {"shards": shards, "concurrency": 1, "steps": [{"work": {"family": "exponential", "mean": mean}}]}
            for name, shards, mean in (("front", 1, 0.5), ("back", 4, 1))
        }
        servers["job"] = {"steps": [{"call": "front"}, {"call": "back"}]}
        system = parse_system({"arrival": {"family": "exponential", "rate": rho}, "entry": "job", "servers": servers})
        layout = laid_out(system)
        ours = seconds(lambda own=system: simulate(own, None, max_tasks=2 * 10**7)) / 2e7 * layout.tasks
        report(f"at a load of {rho}, a job", 1e9 * ours, "ns")
        if not options.peers:
            continue
        with tempfile.TemporaryDirectory() as scratch:
            command = [Path(options.peers).absolute(), Path(__file__).with_name("peers.py"), "4", str(rho), "front"]
            peer = json.loads(subprocess.run(command, cwd=scratch, check=True, capture_output=True).stdout)
        theirs, found = 4e-9 * peer["ns_per_task"], simulate(system)
        words = f"LINE, {1e9 * theirs:,.0f} ns a job; means {peer['mean'] / found.mean - 1:+.1%}"
        report(words, theirs / ours, "times", 6)
        # LINE averages one long run, so it needs as many jobs as our own replications would with no controls.
        run = EventRun(layout, Counting(layout, (), ()), 1)
        run.warm_up(layout.warm_up_jobs, 2)
        run.advance(100_000, 2)
        means = np.divide(*run.timed_totals())
        jobs = run.jobs * (1.96 * means.std(ddof=1) / (0.005 * means.mean())) ** 2
        taken = np.mean([seconds(lambda own=system, seed=seed: simulate(own, seed=seed), 1) for seed in range(5)])
        report(f"to ±0.5%: {taken:.2f} s, where LINE needs {theirs * jobs:.1f} s", theirs * jobs / taken, "times", 6)


def call_graph(options):
    print("A call graph of 16 hedged shards on shared cores, with threads, retries and priorities, on one core")
    system, tasks = sharded_search(), 2 * 10**7
    found = simulate(system)
    ours = 1e9 * seconds(lambda: simulate(system, None, max_tasks=tasks)) / tasks * laid_out(system).tasks
    report("a job", ours, "ns")
    if options.peers:
        command = [options.peers, Path(__file__).with_name("simpy_graph.py")]
        peer = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
        words = f"SimPy, {peer['ns_per_job']:,.0f} ns a job; means {peer['mean'] / found.mean - 1:+.1%}"
        report(words, peer["ns_per_job"] / ours, "times", 100)
    for budget in "1e7", "2e8":
        flags = "--system", json.dumps(system.to_mapping()), "--precision", 1e-5, "--max-tasks", budget, "--workers", 2
        report(f"peak memory in a run of {budget} tasks", measured_command("simulate", *flags)[1], "GB")
    for flags in "predict --quantile 0.99", "plan --quantile 0.99 --target 250ms":
        report(
            f"{flags}, for example:storefront",
            measured_command(*flags.split(), "--system", "example:storefront")[0],
            "s",
        )


def events(options):
    print(f"{K} shards of 2 replicas, with two choices, hedging and cancelling, on one core")
    found, tasks = simulate(HEDGED), 2 * 10**7
    ours = 1e9 * seconds(lambda: simulate(HEDGED, None, max_tasks=tasks)) / tasks
    loop = plain.plain_loop(plain.DRAWS["exponential"])
    floor = 1e9 * seconds(lambda: loop(np.random.default_rng(1), 1.25, 1, 10**6)) / (K * 10**6)
    report(
        f"{ours:.0f} ns a task, over the papers' system in a plain loop ({floor:.1f})", ours / floor, "times", most=40
    )
    if options.peers:
        command = [options.peers, Path(__file__).with_name("simpy_model.py"), *map(str, (K, RATE, HEDGE_AFTER))]
        peer = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
        departure = peer["mean"] / found.mean - 1
        report(
            f"SimPy, {peer['ns_per_task']:,.0f} ns a task; means {departure:+.1%}",
            peer["ns_per_task"] / ours,
            "times",
            100,
        )

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "system.json")
        path.write_text(json.dumps(HEDGED.to_mapping()))
        for budget in "1e7", "2e8":
            peak = measured_command(
                "simulate", "--system", path, "--precision", 1e-5, "--max-tasks", budget, "--workers", 2
            )[1]
            report(f"peak memory in a run of {budget} tasks", peak, "GB")
        print("Plans for p99 of 16 shards of 3 replicas, with a hedge and a timeout, from the start of the process")
        path.write_text(json.dumps(SEARCH.to_mapping()))
        for flags in PLANS:
            report(
                flags, measured_command("plan", "--system", path, "--quantile", 0.99, *flags.split())[0], "s", most=15
            )
        path.write_text(json.dumps(dataclasses.replace(SEARCH, replicas=1, pool=48).to_mapping()))
        flags = "--find pool --target 60ms"
        report(flags, measured_command("plan", "--system", path, "--quantile", 0.99, *flags.split())[0], "s", most=15)
