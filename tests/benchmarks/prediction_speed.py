"""How quickly the solver, the predictors and the commands answer."""

import statistics

import numpy as np
import pandas as pd
from timing import measured_command, report, seconds

from forkcal.models import Empirical, Exponential, ForkJoin, Gamma, LogNormal, TwoMoment, Weibull, load, solve_queue
from forkcal.models.predictors.surrogates.surface import FAMILIES


def new_systems(seed):
    """Systems whose laws no cache has seen."""
    rng = np.random.default_rng(seed)
    for _ in range(15):
        for family in (TwoMoment, Gamma, LogNormal, Weibull, None):
            service = family(1, np.exp(rng.uniform(-2, 2))) if family else Empirical(rng.lognormal(size=1000))
            gap = service.mean / rng.uniform(0.1, 0.9)
            yield ForkJoin(
                32, Exponential(gap) if rng.random() < 0.4 else TwoMoment(gap, np.exp(rng.uniform(-2, 1.4))), service
            )


def prediction(_):
    print("Predicting")
    calibration = load()
    calibration.predict(ForkJoin.from_moments(8, 0.5, 2), [0.99])
    for seed, (name, action, most) in enumerate(
        (
            ("solving a single queue", lambda system: solve_queue(system.arrival, system.service), 10),
            ("the mean for a new distribution", calibration.predict, 25),
            ("the mean and p99 for a new distribution", lambda system: calibration.predict(system, [0.99]), 25),
        )
    ):
        times = [1e3 * seconds(lambda action=action, system=system: action(system), 1) for system in new_systems(seed)]
        report(
            f"{name}, median (95th percentile {np.quantile(times, 0.95):.0f})",
            statistics.median(times),
            "ms",
            most=most,
        )
    rng, rows = np.random.default_rng(0), 200_000
    frame = pd.DataFrame(
        {
            "k": rng.integers(1, 1025, rows),
            "rho": rng.uniform(0.01, 0.95, rows),
            "scv": rng.uniform(0, 16, rows),
            "arrival_scv": rng.uniform(0, 8, rows),
        }
    )
    report("predict_table", rows / seconds(lambda: calibration.predict_table(frame)), "rows/s", least=100_000)
    frame["family"] = rng.choice(FAMILIES, rows)
    with_tails = seconds(lambda: calibration.predict_table(frame, quantiles=[0.99], intervals=True))
    report("predict_table, of four families with p99 and intervals", rows / with_tails, "rows/s", least=50_000)
    system = ("--k", 16, "--scv", 2)
    for command, most in (
        (("predict", "--rho", 0.8), 1.5),
        (("plan", "--target", 50, "--quantile", 0.99), 3),
        (("plan", "--find", "split", "--rate", 1, "--overhead", 0.05), 3),
    ):
        report(
            f"forkcal {' '.join(map(str, command))}",
            min(measured_command(*command, *system)[0] for _ in range(3)),
            "s",
            most=most,
        )
