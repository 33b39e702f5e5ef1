"""The shipped predictors on fresh systems, drawn apart from the training design and simulated here."""

import joblib
import numpy as np
from timing import report

from forkcal.models import (
    Deterministic,
    Exponential,
    ForkJoin,
    Gamma,
    LogNormal,
    Mixture,
    TwoMoment,
    Uniform,
    Weibull,
    load,
    read_sample,
)
from forkcal.models.common.checks import quantile_label
from forkcal.models.predictors.surrogates.surface import FAMILIES
from forkcal.pipeline import simulate
from forkcal.pipeline.audit.accuracy import Scored
from forkcal.pipeline.design.points import TEST, Point, as_table

SEED = 20_240_917
LEVELS = (0.5, 0.75, 0.9, 0.95, 0.99, 0.999, 0.9999)
TARGETS = {("surrogate", "mean"): 0.2, ("surrogate", "p99"): 0.7, ("surface", "mean"): 1, ("surface", "p99"): 1}


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def everyday_system(rng):
    """The families and ranges of tests/data/forkjoin_cases.jsonl."""
    slow, half_width = log_uniform(rng, 0.01, 0.2), rng.uniform(0.2, 1)
    services = [
        *[TwoMoment(1, log_uniform(rng, 0.1, 16))] * 2,
        Exponential(1),
        Gamma(1, log_uniform(rng, 0.1, 16)),
        *[LogNormal(1, log_uniform(rng, 0.1, 4))] * 2,
        Weibull(1, log_uniform(rng, 0.1, 4)),
        Uniform(1 - half_width, 1 + half_width),
        Mixture(
            [1 - slow, slow],
            [Gamma(1, log_uniform(rng, 0.05, 0.5)), Gamma(log_uniform(rng, 3, 15), log_uniform(rng, 0.05, 0.5))],
        ),
    ]
    service = services[rng.integers(len(services))]
    gap, scv = service.mean / rng.uniform(0.05, 0.92), log_uniform(rng, 0.1, 4)
    arrival = [Exponential(gap), TwoMoment(gap, scv), Gamma(gap, scv), Deterministic(gap)][
        rng.choice(4, p=[0.45, 0.3, 0.15, 0.1])
    ]
    return ForkJoin(round(log_uniform(rng, 2, 512)), arrival, service)


def table_row(rng, family):
    scv, arrival_scv = (
        log_uniform(rng, 0.05, high + 0.05) - 0.05 if rng.random() < 0.7 else rng.uniform(0, high) for high in (16, 8)
    )
    return ForkJoin.from_moments(
        round(log_uniform(rng, 1, 1024)), rng.uniform(0.01, 0.95), scv, arrival_scv=arrival_scv, family=family
    )


def quiet_run(system, seed):
    """To ±0.06% on the mean and ±0.3% on the quantiles, or for a few seconds."""
    return simulate(system, 0.0006, seed, LEVELS, max_tasks=3 * 10**9, quantile_precision=0.003)


def errors(title, systems, predictor):
    """Raw errors and coverage, as the audit takes them."""
    runs = joblib.Parallel(-1)(joblib.delayed(quiet_run)(system, seed) for seed, system in enumerate(systems))
    rows = as_table(Point("cases", system, TEST) for system in systems)
    rows["mean"], rows["stderr"] = np.transpose([(run.mean, run.stderr) for run in runs])
    for level, label in zip(LEVELS, map(quantile_label, LEVELS), strict=True):
        rows[label], rows[f"{label}_stderr"] = np.transpose(
            [(run.quantiles[level], run.quantile_stderr[level]) for run in runs]
        )
    figures = Scored.of([load().by_name[predictor]], rows).figures(predictor)
    print(f"{title}: {len(systems)} systems; those that draw a warning are left out")
    for figure, found in figures.items():
        median, p95, worst = np.quantile(found.sizes, [0.5, 0.95, 1])
        noise = np.median(found.noise)
        text = f"{figure} of {len(found)}: median {median:.2%}, worst {worst:.2%}, noise {noise:.2%}; 95th"
        report(text, 100 * p95, "%", most=TARGETS.get((predictor, figure)))
        text = f"{figure}: ± {np.median(found.half_widths):.2%}, strictly {(found.outside == 0).mean():.0%}; coverage"
        report(text, 100 * found.covered.mean(), "%", least=90)


def accuracy(options):
    """With ``--sample``, the timing files alone."""
    rng = np.random.default_rng(SEED)
    if not options.sample:
        errors("surrogate on everyday systems", [everyday_system(rng) for _ in range(200)], "surrogate")
        errors("surface over its whole domain", [table_row(rng, family) for family in FAMILIES * 40], "surface")
    for path, column, *where in options.sample or ():
        law = read_sample(path, column, where=where).distribution()
        systems = [
            ForkJoin(k, TwoMoment(law.mean / rho, scv), law)
            for k in (4, 32, 256, 1024)
            for rho in (0.2, 0.5, 0.8)
            for scv in (0.3, 1, 3)
        ]
        errors(f"surrogate on {path}", systems, "surrogate")


def closed_form(options):
    """On fresh simulations over the closed form's whole box."""
    calibration, errors = load(), []
    for seed, (k, rho, scv, arrival_scv) in enumerate(np.random.default_rng(2027).random((400, 4))):
        moments = round(2 * 512**k), 0.05 + 0.9 * rho, 0.25 * 32**scv
        system = ForkJoin.from_moments(*moments, arrival_scv=0.25 * 16**arrival_scv)
        truth = simulate(system, 0.005, seed, [0.99], workers=2, quantile_precision=0.01)
        found = calibration.predict(system, [0.99], "closed_form")
        errors.append([abs(found.figure(level).value / truth.figure(level).value - 1) for level in (None, 0.99)])
    for figure, own, limits in zip(("mean", "p99"), 100 * np.transpose(errors), ((3, 8), (5, None)), strict=True):
        report(f"closed_form's {figure}: median error", np.median(own), "%")
        report("  at the 95th percentile", np.quantile(own, 0.95), "%", most=limits[0])
        report("  at worst", own.max(), "%", most=limits[1])
