"""The cheapest configuration against an exhaustive search, and how often a difference's interval holds the truth."""

import itertools
import math
import time
from unittest import mock

import numpy as np
from timing import report
from truth import erlang_tandem, tandem_graph

from forkcal.models import ForkcalError, optimise, parse_system, read_system
from forkcal.models.calibration.targets import Target
from forkcal.pipeline import simulate, with_simulation
from forkcal.pipeline.answers.simulated import Simulation

SEEDS = 200


def law(mean, scv=1):
    return {"family": "lognormal", "mean": f"{mean}ms", "scv": scv}


def graph(rate, **servers):
    return parse_system(
        {"arrival": {"family": "exponential", "rate": f"{rate}/s"}, "entry": "front", "servers": servers}
    )


def questions():
    """Each has a system, a target for p99, and for each number its range and its price."""
    database = {"concurrency": 16, "steps": [{"wait": law(12)}]}
    index = {"shards": 6, "replicas": 3, "balance": "two_choices", "cores": 1, "steps": [{"work": law(3, 2)}]}
    front = {"cores": 8, "steps": [{"work": law(2)}, {"call": "db", "chance": 0.4}]}
    yield (
        graph(900, front=front, db=database),
        75,
        {"servers.front.cores": (1, 12, 8), "servers.db.concurrency": (2, 24, 3)},
    )
    front = {"steps": [{"parallel": [{"call": "index"}, {"call": "db", "chance": 0.3}]}]}
    numbers = {"servers.index.replicas": (1, 8, 6), "servers.db.concurrency": (1, 16, 1)}
    yield graph(600, front=front, index=index, db=database), 62, numbers
    front = {"concurrency": 64, "steps": [{"wait": law(1)}, {"call": "db", "times": 2}]}
    numbers = {"servers.front.concurrency": (8, 28, 1), "servers.db.concurrency": (8, 20, 4)}
    yield graph(400, front=front, db=database), 95, numbers
    front = {
        "cores": 8,
        "steps": [{"work": law(3)}, {"call": "index", "hedge_after": "15ms", "cancel": True}, {"call": "db"}],
    }
    numbers = {
        "servers.front.cores": (1, 6, 5),
        "servers.index.replicas": (1, 5, 6),
        "servers.db.concurrency": (4, 13, 2),
    }
    yield graph(400, front=front, index=index, db=database), 88, numbers
    front = {"steps": [{"call": "cache"}, {"call": "db", "timeout": "80ms", "retries": 1, "cancel": True}]}
    cache = {"replicas": 4, "concurrency": 2, "steps": [{"wait": law(2)}]}
    numbers = {
        "servers.cache.replicas": (1, 6, 3),
        "servers.cache.concurrency": (1, 4, 2),
        "servers.db.concurrency": (6, 17, 2),
    }
    yield graph(700, front=front, cache=cache, db=database | {"queue": 30}), 66, numbers


def counted(action):
    """Its result, and the tasks that it simulated."""
    tasks, predict = [], Simulation.predict

    def counting(*arguments):
        found = predict(*arguments)
        tasks.append(found.estimate.tasks)
        return found

    with mock.patch.object(Simulation, "predict", counting):
        return action(), sum(tasks)


def value(system, settings, target, calibration):
    try:
        changed = system.with_settings(settings)
        return Target(target, 0.99).value(calibration, changed, calibration.predict(changed, [0.99])).value
    except ForkcalError:
        return math.inf


def least_cost(system, target, numbers):
    """Every choice is simulated, to the precision of a plan's last check."""
    calibration, costs = with_simulation(seed=9, max_tasks=3 * 10**7).roughly(0.02), []
    for choice in itertools.product(*(range(low, high + 1) for low, high, _ in numbers.values())):
        if value(system, dict(zip(numbers, choice, strict=True)), target, calibration) <= target:
            costs.append(np.dot(choice, [price for *_, price in numbers.values()]))
    return min(costs)


def cheapest(options):
    simulate(read_system("example:storefront"), 0.1)
    for number, (system, target, numbers) in enumerate(questions(), 1):
        find, prices = {name: own[:2] for name, own in numbers.items()}, {name: own[2] for name, own in numbers.items()}
        began = time.perf_counter()
        plan, tasks = counted(lambda: optimise(system, target, find, prices, 0.99, with_simulation()))  # noqa: B023
        report(f"Graph {number}: the search", time.perf_counter() - began, "s")
        least, all_tasks = counted(lambda: least_cost(system, target, numbers))  # noqa: B023
        report("  its cost over an exhaustive search's", plan.cost / least, "x", most=1.05)
        report("  its tasks over that search's", 100 * tasks / all_tasks, "%", most=20)
        checked = value(system, plan.answer, target, with_simulation(precision=0.005, seed=77))
        report("  its p99 in a longer run, over the target", checked / target, "x", most=1)


def differences(options):
    before = parse_system(tandem_graph())
    after = before.with_settings({"servers.b.factor": 1.02})
    truth, held, widths = erlang_tandem(8, 8, 1.02) - erlang_tandem(8, 8), [], []
    for seed in range(SEEDS):
        calibration = with_simulation(seed=seed)
        found = calibration.difference(before, after)
        low, high = found.intervals["mean"]
        held.append(low <= truth <= high)
        widths.append((high - low) / math.hypot(*(np.ptp(each.interval) for each in (found.before, found.after))))
    report("A server 2% slower: intervals that hold the difference", 100 * np.mean(held), "%", least=91, most=99)
    report("  their width over that from independent runs", np.median(widths), "x", most=0.5)
