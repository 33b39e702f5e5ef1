"""How well `derive` finds the cores and slots of random call graphs from their traces, and foretells changes."""

import dataclasses
import tempfile
from collections import defaultdict

import numpy as np
from graph_logs import lognormal, spans_of
from task_logs import saved

from forkcal.models import Exponential, parse_system
from forkcal.models.common.errors import OverloadError
from forkcal.pipeline import derive, simulate

GRAPHS, JOBS, LOGGED_LOADS, ASKED_LOAD = 20, 8000, (0.35, 0.7), 0.75


def random_graph(rng):
    """Two servers on one machine, a database behind a pool, a far one with a long tail; and perhaps held threads."""

    def law(low, high, scv=(0.2, 1.5)):
        return lognormal(rng.uniform(low, high), rng.uniform(*scv))

    cores = int(rng.choice([1, 2, 4]))
    servers = {name: {"machine": "box", "steps": [{"work": law(cores, 3 * cores)}]} for name in ("index", "render")}
    gap = sum(server["steps"][0]["work"]["mean"] for server in servers.values()) / cores
    slots = int(rng.integers(2, 7))
    servers["db"] = {"concurrency": slots, "steps": [{"wait": law(0.6 * slots * gap, slots * gap)}]}
    servers["far"] = {"steps": [{"wait": law(gap, 4 * gap, (1, 4))}]}
    calls, cut = [{"call": str(name)} for name in rng.permutation(list(servers))], rng.integers(2, 5)
    servers["gate"] = {"steps": [{"wait": law(0.2, 1)}, {"parallel": calls[:cut]}, *calls[cut:]]}
    servers["front"] = {"steps": [{"wait": law(0.2, 1)}, {"call": "gate"}]}
    graph = {"arrival": {"family": "exponential", "mean": gap / ASKED_LOAD}, "entry": "front", "servers": servers}
    graph["machines"] = {"box": {"cores": cores}}
    if rng.random() < 0.5:
        servers["gate"]["concurrency"] = round(1.6 * simulate(parse_system(graph), 0.02).mean * ASKED_LOAD / gap)
    return graph, gap


def changes(graph, system):
    servers, machine = graph["servers"], system.servers["index"].machine or "box"
    cores = system.machines.get(machine, 0)
    hedge = {"calls.far.hedge_after": 1.5 * servers["far"]["steps"][0]["wait"]["mean"]}
    return {
        "faster": [{"servers.index.factor": 0.5}] * 2,
        "cache": [{"calls.db.chance": 0.4}] * 2,
        "hedge": [hedge] * 2,
        "slots": [{"servers.db.concurrency": 2 * servers["db"]["concurrency"]}] * 2,
        "cores": [
            {f"machines.{machine}.cores": 2 * cores},
            {"machines.box.cores": 2 * graph["machines"]["box"]["cores"]},
        ],
    }


def figures(system, change):
    if not change.keys() <= system.settings.keys():
        return np.full(2, np.inf)
    try:
        found = simulate(system.with_settings(change), 0.01, quantiles=[0.99], quantile_precision=0.03)
    except OverloadError:
        return np.full(2, np.inf)
    return np.array([found.mean, found.quantiles[0.99]])


def resources(_):
    print(f"{GRAPHS} graphs, logged at loads {LOGGED_LOADS} with {JOBS:,} jobs each, and changed at {ASKED_LOAD}")
    errors, right = defaultdict(list), defaultdict(list)
    for seed in range(GRAPHS):
        graph, gap = random_graph(np.random.default_rng(seed))
        with tempfile.TemporaryDirectory() as folder:
            logs = [
                saved(spans_of(graph, load / gap, JOBS, [seed, round(100 * load)]), f"{folder}/{load}.csv")
                for load in LOGGED_LOADS
            ]
            system = derive(logs).system
        true = parse_system(graph)
        system = dataclasses.replace(system, arrival=Exponential(gap / ASKED_LOAD))
        placed = {name: server.machine for name, server in system.servers.items() if server.machine}
        is_placed = placed.keys() == {"index", "render"} and len(system.machines) == 1
        right["who shares the machine"].append(is_placed)
        right["cores within 10%"].append(is_placed and abs(system.machines["box"] / true.machines["box"] - 1) <= 0.1)
        for name, what in ("db", "slots"), ("gate", "held slots, or that there are none"):
            right[what].append(system.servers[name].concurrency == true.servers[name].concurrency)
        for kind, (own, theirs) in changes(graph, system).items():
            errors[kind].append(np.abs(figures(system, own) / figures(true, theirs) - 1))
    for what, marks in right.items():
        print(f"  {what}: right in {sum(marks)}")
    for kind, own in errors.items():
        (mean, p99), (worst_mean, worst_p99) = np.median(own, axis=0), np.max(own, axis=0)
        print(f"  {kind:7} median and worst error: mean {mean:.1%}, {worst_mean:.1%}; p99 {p99:.1%}, {worst_p99:.1%}")
