"""How often the engine's 95% intervals hold an exact result, for systems with the keys."""

import joblib
import numpy as np
from call_graphs import EXACT, figure_of
from event_systems import KNOWN, interval_of
from timing import report

from forkcal.models import Exponential, ForkJoin, LogNormal, load
from forkcal.pipeline import simulate

SEEDS = 200
SYSTEMS = {
    "Erlang C, c = 8, rate 6.4": ForkJoin(1, Exponential(1 / 6.4), Exponential(1), concurrency=8),
    "Gardner, 2 of a pool of 10, rate 6": ForkJoin(
        2, Exponential(1 / 6), Exponential(1), wait_for=1, cancel=True, pool=10
    ),
    "first of 2 lognormals of SCV 8, cancel": ForkJoin(2, Exponential(0.45), LogNormal(1, 8), wait_for=1, cancel=True),
    "unlimited, correlated lognormals of SCV 8": ForkJoin(
        16, Exponential(1), LogNormal(1, 8), concurrency="unlimited", correlation=0.6
    ),
}


def covered(system, exact, seed):
    found = simulate(system, 0.005, seed, list(exact.quantiles), quantile_precision=0.01 if exact.quantiles else None)
    pairs = [
        (exact.mean, found.interval),
        *((time, found.quantile_intervals[q]) for q, time in exact.quantiles.items()),
    ]
    return [low <= truth <= high for truth, (low, high) in pairs]


def key_coverage(_):
    print(f"The share of {SEEDS} runs, to ±0.5% and ±1%, whose interval holds the exact result")
    for name, system in SYSTEMS.items():
        levels = () if system.pool > system.k else (0.5, 0.99)
        exact = load().predict(system, levels)
        runs = joblib.Parallel(-1)(joblib.delayed(covered)(system, exact, seed) for seed in range(SEEDS))
        for figure, share in zip(("mean", "p50", "p99"), np.mean(runs, axis=0), strict=False):
            report(f"{name}: {figure}", 100 * share, "%", 91, 99)


def event_covered(name, seed):
    system, _, figure, exact = KNOWN[name]
    low, high = interval_of(simulate(system, 0.01, seed), figure)
    return low <= exact <= high


def event_coverage(_):
    print(f"The same for the event kernel, with {SEEDS} runs to ±1%")
    for name in "Erlang C", "contention", "clients", "Barrer", "hedge":
        runs = joblib.Parallel(-1)(joblib.delayed(event_covered)(name, seed) for seed in range(SEEDS))
        report(f"{name}: {KNOWN[name][2]}", 100 * np.mean(runs), "%", 91, 99)


def graph_covered(name, seed):
    system, figures = EXACT[name]
    levels = [int(figure[1:]) / 100 for figure in figures if figure in ("p50", "p99")]
    found = simulate(system, 0.01, seed, levels)
    intervals = {figure: figure_of(found, figure)[1] for figure in figures}
    return [intervals[figure][0] <= exact <= intervals[figure][1] for figure, exact in figures.items()]


def graph_coverage(_):
    print(f"The same for call graphs, with {SEEDS} runs to ±1%")
    for name in "M/M/10/15", "Cobham", "lifo", "four held threads", "errors", "Engset":
        runs = joblib.Parallel(-1)(joblib.delayed(graph_covered)(name, seed) for seed in range(SEEDS))
        for figure, share in zip(EXACT[name][1], np.mean(runs, axis=0), strict=True):
            report(f"{name}: {figure}", 100 * share, "%", 91, 99)
