"""A schedule's speed on the reference spikes, and how often a window's intervals hold a Markov chain's figures."""

import json
import time

import numpy as np
from timing import report
from transients import exact_windows, spiked_queue
from truth import DATA

from forkcal.models import parse_system
from forkcal.pipeline import simulate

SEEDS = 200


def schedules(options):
    truths, held = exact_windows(), []
    for seed in range(SEEDS):
        timeline = simulate(spiked_queue(), seed=seed).timeline
        held.append(
            [timeline[f"{name}_low"].le(each) & timeline[f"{name}_high"].ge(each) for name, each in truths.items()]
        )
    for name, shares in zip(truths, 100 * np.mean(held, axis=0), strict=True):
        for window, share in enumerate(shares):
            report(f"Window {window}: intervals that hold {name}", share, "%", least=91, most=99)
    seconds = []
    for line in (DATA / "spike_cases.jsonl").read_text().splitlines():
        began = time.perf_counter()
        simulate(parse_system(json.loads(line)["system"]))
        seconds.append(time.perf_counter() - began)
    report("The slowest reference spike", max(seconds), "s", most=5)
    report("  and the median one", np.median(seconds), "s")
