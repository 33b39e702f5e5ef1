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
from forkcal.pipeline import simulate

SEED = 20_240_917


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


def two_moment_system(rng):
    scv, arrival_scv = (
        log_uniform(rng, 0.05, high + 0.05) - 0.05 if rng.random() < 0.7 else rng.uniform(0, high) for high in (16, 8)
    )
    return ForkJoin.from_moments(
        round(log_uniform(rng, 1, 1024)), rng.uniform(0.01, 0.95), scv, arrival_scv=arrival_scv
    )


def errors(title, systems, predictor, tasks, targets, p99_targets=None):
    print(f"{title}: {len(systems)} systems")
    runs = joblib.Parallel(-1)(
        joblib.delayed(simulate)(system, None, seed, [0.99], max_tasks=tasks(system))
        for seed, system in enumerate(systems)
    )
    calibration = load()
    found = [calibration.predict(system, [0.99] if p99_targets else [], predictor) for system in systems]
    figures = [("mean", [(p.mean, e.mean, e.stderr) for p, e in zip(found, runs, strict=True)], targets)]
    if p99_targets:
        figures.append(
            (
                "p99",
                [
                    (p.quantiles[0.99], e.quantiles[0.99], e.quantile_stderr[0.99])
                    for p, e in zip(found, runs, strict=True)
                ],
                p99_targets,
            )
        )
    for name, rows, limits in figures:
        predicted, truth, stderr = np.transpose(rows)
        raw, noise = 100 * np.abs(predicted / truth - 1), 100 * stderr / truth
        for label, level, most in zip(("median", "95th percentile", "worst"), (0.5, 0.95, 1), limits, strict=True):
            text = (
                f"{name}, {label}: {np.quantile(raw, level):.3f}% raw, noise {np.quantile(noise, level):.3f}%; "
                "beyond twice the noise"
            )
            report(text, np.quantile(np.maximum(raw - 2 * noise, 0), level), "%", most=most)
    pairs = [(p, e) for p, e in zip(found, runs, strict=True) if p.interval]
    half, miss, noise = np.transpose(
        [(p.interval[1] / p.mean - 1, abs(p.mean / e.mean - 1), e.stderr / e.mean) for p, e in pairs]
    )
    report("systems that draw a warning, and so get no interval", len(found) - len(pairs))
    report(
        "coverage, with the noise added in quadrature", 100 * np.mean(miss <= np.hypot(half, 1.96 * noise)), "%", 90, 99
    )
    report("coverage, with twice the noise added", 100 * np.mean(miss <= half + 2 * noise), "%")
    report("median half-width", 100 * np.median(half), "%", most=1)


def budget(system):
    """Enough for the warm-up and for a standard error near 0.1%, within reason."""
    relaxation = 2 * (system.scv + system.arrival_scv) / (1 - system.rho) ** 2
    return int(max(3e8, 1500 * relaxation * system.k))


def accuracy(options):
    rng = np.random.default_rng(SEED)
    errors(
        "surrogate on everyday systems",
        [everyday_system(rng) for _ in range(300)],
        "surrogate",
        budget,
        (0.1, 0.5, 1.5),
        (None, 2, 5),
    )
    errors(
        "surface over its whole domain",
        [two_moment_system(rng) for _ in range(200)],
        "surface",
        budget,
        (None, 1, None),
    )
    for path, column, *where in options.sample or ():
        law = read_sample(path, column, where=where).distribution()
        systems = [
            ForkJoin(k, TwoMoment(law.mean / rho, scv), law)
            for k in (4, 32, 256, 1024)
            for rho in (0.2, 0.5, 0.8)
            for scv in (0.3, 1, 3)
        ]
        errors(
            f"surrogate on {path}",
            systems,
            "surrogate",
            lambda system: budget(system) // 2,
            (None, None, 2),
            (None, None, None),
        )
