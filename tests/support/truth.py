"""Exact results and reference data that several tests compare with."""

import json
import math
from pathlib import Path

import pandas as pd
from hypothesis import strategies as st

from forkcal.models import (
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    ForkJoin,
    Gamma,
    LogNormal,
    Mixture,
    Pareto,
    TwoMoment,
    Uniform,
    Weibull,
)

DATA = Path(__file__).parents[1] / "data"
CHECKOUT = Path(__file__).parents[2]

# One law of every family, each with a mean of 1.
LAWS = [
    Deterministic(1),
    Exponential(1),
    Erlang(1, 3),
    TwoMoment(1, 0.7),
    TwoMoment(1, 6),
    Gamma(1, 3),
    LogNormal(1, 2),
    Weibull(1, 0.3),
    Weibull(1, 3),
    Pareto(1, 0.05),
    Uniform(0.2, 1.8),
    Mixture([0.9, 0.1], [Gamma(0.5, 0.1), Deterministic(5.5)]),
    Mixture([0.5, 0.5], [Exponential(1), Empirical([index / 50 for index in range(101)])]),
    Empirical([0, 0.25, 0.25, 3.5]),
]
PAPER_LAWS = {
    "deterministic": Deterministic(1),
    "exponential": Exponential(1),
    "erlang2": Erlang(1, 2),
    "h2_9.5": Mixture([0.05, 0.95], [Exponential(10), Exponential(1 / 1.9)]),
    "h2_99.5": Mixture([0.005, 0.995], [Exponential(100), Exponential(1 / 1.99)]),
}
# The mapping of a system with no keys, and a value for each key.
PLAIN = {"k": 4, "arrival": {"family": "exponential", "mean": 2}, "service": {"family": "exponential", "mean": 1}}
KEYS = {"concurrency": 8, "wait_for": 3, "cancel": True, "correlation": 0.6, "slowdown": [1.3], "pool": 6}


def table(name):
    return pd.read_csv(DATA / f"{name}.csv")


def cases(name):
    return [json.loads(line) for line in (DATA / f"{name}_cases.jsonl").read_text().splitlines()]


def pollaczek_khinchine(rho, service):
    return service.mean * (1 + rho * (1 + service.scv) / (2 * (1 - rho)))


def two_exponential_servers(rho):
    return (12 - rho) / 8 / (1 - rho)


def rescaled(system, factor):
    return ForkJoin(system.k, system.arrival.scaled(factor), system.service.scaled(factor))


@st.composite
def systems(draw):
    rho, scv = draw(st.floats(0.02, 0.95)), draw(st.sampled_from([1, 1, 0, 0.2, 3]))
    return ForkJoin(draw(st.sampled_from([2, 2, 3, 8, 50, 700])), TwoMoment(1 / rho, scv), draw(st.sampled_from(LAWS)))


def erlang_mean(slots, mean, rate):
    """The M/M/c queue's mean response time."""
    busy = rate * mean
    if busy >= slots:
        return math.inf
    last = busy**slots / math.factorial(slots) * slots / (slots - busy)
    waits = last / (last + sum(busy**n / math.factorial(n) for n in range(slots)))
    return mean + waits * mean / (slots - busy)


def tandem_graph():
    """Two M/M/c queues in turn."""
    a, b = ({"concurrency": 8, "steps": [{"wait": {"family": "exponential", "mean": mean}}]} for mean in (6, 9))
    servers = {"front": {"steps": [{"call": "a"}, {"call": "b"}]}, "a": a, "b": b}
    return {"unit": "ms", "arrival": {"family": "exponential", "rate": 0.5}, "entry": "front", "servers": servers}


def erlang_tandem(first_slots, second_slots, second_factor=1):
    """The mean of that graph, by Burke's theorem."""
    return erlang_mean(first_slots, 6, 0.5) + erlang_mean(second_slots, 9 * second_factor, 0.5)
