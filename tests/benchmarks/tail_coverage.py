"""How often the simulated quantiles' intervals hold the truth, over 200 seeds."""

import joblib
import numpy as np
from tail_cases import LEVELS, TAIL_LAWS, coverage, paced_gap, paced_quantiles, without_solver
from timing import report

from forkcal.models import Deterministic, Exponential, ForkJoin
from forkcal.pipeline import simulate

K, RHO, SEEDS, TASKS, LONG_TASKS = 16, 0.7, 200, 10**7, 10**10


def study(name, is_paced):
    """The coverage and median half-widths; and for Poisson arrivals, the truth's distance from a plain run.

    A plain run of any affordable length is noisier than a short quiet one, so it cannot be the truth itself.
    It checks the long quiet run that is.
    """
    law, distances = TAIL_LAWS[name], None
    system = ForkJoin(K, (Deterministic if is_paced else Exponential)(paced_gap(law, RHO)), law)
    if is_paced:
        truth = paced_quantiles(law, RHO, K, LEVELS)
    else:
        quiet = simulate(system, None, SEEDS, LEVELS, max_tasks=LONG_TASKS)
        with without_solver():
            plain = simulate(system, None, SEEDS + 1, LEVELS, max_tasks=LONG_TASKS)
        truth = np.array(list(quiet.quantiles.values()))
        errors = np.hypot(*(list(each.quantile_stderr.values()) for each in (quiet, plain)))
        distances = (truth - list(plain.quantiles.values())) / errors
    estimates = [simulate(system, None, seed, LEVELS, max_tasks=TASKS) for seed in range(SEEDS)]
    widths = 2 * np.median([list(each.quantile_stderr.values()) for each in estimates], axis=0) / truth
    return coverage(estimates, truth), widths, distances


def coverage_study(_):
    print(f"Coverage of the 95% intervals at K = {K} and rho = {RHO}, over {SEEDS} runs of {TASKS:.0e} tasks")
    cases = [(name, is_paced) for is_paced in (True, False) for name in TAIL_LAWS]
    results = joblib.Parallel(-1)(joblib.delayed(study)(*case) for case in cases)
    for (name, is_paced), (covered, widths, distances) in zip(cases, results, strict=True):
        title = f"{name}, {'constant' if is_paced else 'Poisson'} arrivals"
        for level, share, width in zip(LEVELS, covered, widths, strict=True):
            report(f"{title}, p{100 * level:g} ± {width:.2%}", 100 * share, "%", 91, 99)
        if distances is not None:
            report(f"{title}: largest distance from a plain run", np.abs(distances).max(), "errors", most=3)
