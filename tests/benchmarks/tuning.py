"""How often the intervals of `tune`, and of a plan on its result, hold the truth."""

import time

import numpy as np
from load_tests import KNOWN, load_test
from timing import report

from forkcal.models import Clients, max_clients, max_rate
from forkcal.pipeline import tune, with_simulation

# A simulated row is quieter than a real one, so each figure also gets this much noise of its own.
REPEATS, NOISE = 50, 0.02


def capacity(system, target, calibration):
    find = max_clients if isinstance(system.arrival, Clients) else max_rate
    return find(system, target, 0.99, calibration)


def tuning(options):
    repeats = options.repeats or REPEATS
    print(f"From five noisy rows, over {repeats} load tests: the share of intervals that hold the truth")
    for name, known in KNOWN.items():
        truth = capacity(known.system, known.target, with_simulation(quantile_precision=0.005)).answer
        held, spans, seconds = [], [], []
        for seed in range(repeats):
            rows = load_test(known, seed)
            rows[["mean", "p50", "p99"]] *= np.random.default_rng(seed).lognormal(0, NOISE, (len(rows), 3))
            began = time.perf_counter()
            found = tune(known.guess, rows, list(known.truth) or None, unit="ms")
            seconds.append(time.perf_counter() - began)
            low, high = capacity(found.system, known.target, with_simulation()).answer_interval or (0, np.inf)
            numbers = [
                found.fitted[axis].low <= value <= found.fitted[axis].high for axis, value in known.truth.items()
            ]
            held.append([*numbers, low <= truth <= high, bool(found.holds)])
            spans.append(high / low if low else np.inf)
        *shares, passed = 100 * np.mean(held, axis=0)
        for what, share in zip([*known.truth, "the capacity"], shares, strict=True):
            report(f"{name}: {what}", share, "%", least=90)
        report("  forecasts that held", passed, "%")
        report("  the capacity's interval, end over end, at the median", np.median(spans), "x")
        report("  a fit, at the median", np.median(seconds), "s", most=30)
