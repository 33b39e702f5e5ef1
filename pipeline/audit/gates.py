"""The pass-or-fail checks that a script can rely on.

Errors are raw. A point too noisy to hold to a limit is counted and left out, and a gate with no other point is
neither passed nor failed.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from ...models.predictors.protocol import Predictor
from ..common.terminal import percent
from ..config.schema import PREDICTOR_GATES, Gates
from .accuracy import Scored
from .figure_errors import MEAN, TAIL, FigureErrors
from .records import Gate, Metrics

# Coverage fails only if this unlikely under the limit, since a few dozen runs measure it roughly.
COVERAGE_TEST_LEVEL = 0.01
# A family with fewer test runs is held to the overall gates only.
FEWEST_FAMILY_RUNS = 10
# The largest standard error of a point that a gate judges by, over its limit; for coverage, over the half-width.
# The worst of thousands of points is off by four standard errors from noise alone, while a bias averages it out.
NOISE_FOR_MOST, NOISE_FOR_WORST, NOISE_FOR_BIAS, NOISE_FOR_COVERAGE = 0.5, 0.2, 5.0, 1.0


@dataclass(frozen=True)
class Check:
    """How a statistic is taken: of which points, and what it must be."""

    words: str
    judged: Callable[[FigureErrors, float], FigureErrors]
    value: Callable[[FigureErrors], float]
    is_coverage: bool = False

    def gate(self, name: str, subject: str, errors: FigureErrors, limit: float) -> Gate:
        judged = self.judged(errors, limit)
        noisy, start = len(errors) - len(judged), f"The {self.words} of {subject}"
        if not len(judged):
            return Gate(
                name, None, limit, None, f"{start} cannot be judged: all {noisy:,} points are too noisy.", 0, noisy
            )
        value = float(self.value(judged))
        passed = value <= limit
        if self.is_coverage:
            runs = judged.runs
            passed = bool(stats.binom.cdf(round(value * runs), runs, limit) > COVERAGE_TEST_LEVEL)
        side = "least" if self.is_coverage else "most"
        text = f"{start} is {percent(value)}; the gate asks for at {side} {percent(limit)}."
        if passed and self.is_coverage and value < limit:
            text += " So few runs may fall that short by chance."
        if noisy:
            text += f" {noisy:,} of {len(errors):,} points are too noisy to judge by."
        return Gate(name, value, limit, passed, text, len(judged), noisy)


def _by_size(most_noise: float) -> Callable[[FigureErrors, float], FigureErrors]:
    return lambda errors, limit: errors.judged(errors.sizes, limit, most_noise)


def _for_coverage(errors: FigureErrors, _: float) -> FigureErrors:
    """Noise of unknown size could explain any miss of a narrow interval, so such points are not judged."""
    known = errors.only(errors.is_noise_known)
    return known.judged(known.sizes, known.half_widths, NOISE_FOR_COVERAGE)


P95 = Check("95th-percentile error", _by_size(NOISE_FOR_MOST), lambda errors: float(np.quantile(errors.sizes, 0.95)))
WORST = Check("worst error", _by_size(NOISE_FOR_WORST), lambda errors: errors.sizes.max())
OUTSIDE = Check(
    "worst distance outside the interval",
    lambda errors, limit: errors.judged(errors.outside, limit, NOISE_FOR_WORST),
    lambda errors: errors.outside.max(),
)
BIAS = Check("bias", _by_size(NOISE_FOR_BIAS), lambda errors: abs(errors.error.mean()))
COVERAGE = Check(
    "interval coverage",
    _for_coverage,
    lambda errors: errors.covered.mean(),
    is_coverage=True,
)


def error_gates(scored: Scored, predictors: Sequence[Predictor], gates: Gates) -> list[Gate]:
    """The gates on each predictor's held-out errors."""
    results: list[Gate] = []
    for predictor in predictors:
        is_listed = any(predictor.name in getattr(gates, key) for key in PREDICTOR_GATES)
        if (is_listed or predictor.origin == "calibrated") and (figures := scored.figures(predictor.name)):
            results += _PredictorGates(predictor, figures, gates).all()
    return results


@dataclass(frozen=True)
class _PredictorGates:
    predictor: Predictor
    figures: dict[str, FigureErrors]
    limits: Gates

    def all(self) -> Iterator[Gate]:
        limits, name, slack = self.limits, self.predictor.name, self.limits.slack
        quantiles = [figure for figure in self.figures if figure != MEAN]
        if name in limits.p95_error:
            yield from self._gates("p95_error", P95, {MEAN: limits.p95_error[name]}, None)
        if name in limits.worst_error:
            yield from self._gates("worst_error", WORST, {MEAN: limits.worst_error[name]}, None)
        if name in limits.p95_quantile_error:
            limit = limits.p95_quantile_error[name]
            by_level = {figure: limit if figure == TAIL else slack * limit for figure in quantiles}
            yield from self._gates("p95_quantile_error", P95, by_level, dict.fromkeys(quantiles, slack * limit))
        if name in limits.worst_tail_miss and TAIL in quantiles:
            yield from self._gates("worst_tail_miss", OUTSIDE, {TAIL: limits.worst_tail_miss[name]}, None)
        if name in limits.max_bias:
            overall, family = (dict.fromkeys(self.figures, factor * limits.max_bias[name]) for factor in (1, slack))
            yield from self._gates("max_bias", BIAS, overall, family)
        if self.predictor.origin == "calibrated" and limits.min_coverage is not None:
            # A fit that sees two moments alone is not promised to hold for each family, or gated for it.
            wanted = self.figures if name in limits.p95_quantile_error else [MEAN]
            by_figure = dict.fromkeys(wanted, limits.min_coverage)
            yield from self._gates("min_coverage", COVERAGE, by_figure, by_figure if len(wanted) > 1 else None)

    def _gates(
        self, key: str, check: Check, overall: dict[str, float], by_family: dict[str, float] | None
    ) -> Iterator[Gate]:
        """A gate for each figure over all points, and one for each family on its worst figure."""
        name = self.predictor.name
        figures = {
            figure: errors.with_intervals if check in (COVERAGE, OUTSIDE) else errors
            for figure, errors in self.figures.items()
            if figure in overall
        }
        candidates: dict[str, list[Gate]] = {}
        for figure, errors in figures.items():
            if len(errors):
                gate = f"{key}.{name}" if figure == MEAN else f"{key}.{name}.{figure}"
                yield check.gate(gate, f"{name}'s {figure}", errors, overall[figure])
            for family, own in errors.by_family().items():
                if by_family and len(own) < len(errors) and own.runs >= FEWEST_FAMILY_RUNS:
                    subject = f"{name}'s {figure} for {family} service"
                    found = check.gate(f"{key}.{name}.{family}", subject, own, by_family[figure])
                    candidates.setdefault(family, []).append(found)
        sign = -1 if check.is_coverage else 1
        for own_gates in candidates.values():
            yield max(own_gates, key=lambda gate: (gate.passed is False, gate.passed is None, sign * (gate.value or 0)))


def calibration_gates(metrics: Metrics, on_errors: Sequence[Gate], gates: Gates) -> Iterator[Gate]:
    """The gates on the calibration as a whole."""

    def gate(name: str, subject: str, value: float, limit: float | None, side: str = "most") -> Iterator[Gate]:
        if limit is not None:
            text = f"{subject} is {percent(value)}; the gate asks for at {side} {percent(limit)}."
            yield Gate(name, value, limit, bool(value <= limit if side == "most" else value >= limit), text)

    if worst := [each for each in on_errors if each.gate.startswith("worst_")]:
        noisy = max(each.too_noisy / (each.too_noisy + each.points) for each in worst)
        yield from gate(
            "max_too_noisy", "The share of points too noisy for a worst-error gate", noisy, gates.max_too_noisy
        )
    if (bounds := metrics.bounds).points:
        outside = max(bounds.simulated, bounds.surrogate) / bounds.points
        yield from gate(
            "max_outside_bounds", "The share of means outside the bounds", outside, gates.max_outside_bounds
        )
    if convergence := metrics.convergence:
        subject = "The share of points that converged"
        yield from gate("min_converged", subject, convergence.share, gates.min_converged, "least")
    for name, fits in metrics.regressions.items():
        subject = f"The gap between {name}'s saved coefficients and a refit"
        drift = max(fit.refit_drift for fit in fits)
        yield from gate(f"max_refit_drift.{name}", subject, drift, gates.max_refit_drift)


def tally(gates: Sequence[Gate], has_fits: bool) -> str:
    """How the gates came out, where none failed."""
    if not has_fits:
        return "No gate failed, but with nothing fitted they check only the simulations."
    unjudged = sum(gate.passed is None for gate in gates)
    if not unjudged:
        return f"All {len(gates)} gates passed."
    return f"{len(gates) - unjudged} gates passed, and {unjudged} could not be judged: the test runs are too noisy."
