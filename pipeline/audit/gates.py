"""The pass-or-fail checks that a script can rely on.

Errors are raw. A point too noisy to hold to a limit is counted and left out. A few runs can fail a gate, but cannot
pass it: it is then not judged.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from ...models.calibration.failed_gates import FailedGate, Scope
from ...models.common.checks import joined
from ...models.predictors.figures import is_average
from ...models.predictors.fitted import Declines
from ...models.predictors.predictions import MEAN, Levels
from ...models.predictors.protocol import Predictor
from ...models.predictors.surrogates.any_law import Surrogate
from ...models.systems.outcomes import OUTCOMES
from ..common.terminal import percent
from ..config.schema import PREDICTOR_GATES, Gates
from ..design.points import FEWEST_RUNS
from .accuracy import Scored
from .declined_counts import DeclinedCount, counts_by_family, total
from .figure_errors import TAIL, FigureErrors
from .records import Gate, Metrics

# Coverage fails only if this unlikely under the limit, since a few dozen runs measure it roughly.
COVERAGE_TEST_LEVEL = 0.01
# A family with fewer test runs is held to the overall gates only.
FEWEST_FAMILY_RUNS = 10
# The largest standard error of a point that a gate judges by, over its limit; for coverage, over the half-width.
# The worst of thousands of points is off by four standard errors from noise alone, while a bias averages it out.
NOISE_FOR_MOST, NOISE_FOR_WORST, NOISE_FOR_BIAS, NOISE_FOR_COVERAGE = 0.5, 0.2, 5.0, 1.0
# What the gates that are about no one predictor speak against.
_AT_STAKE = {
    "max_too_noisy": "the worst errors quoted, which leave those points out",
    "max_declined": "the errors quoted, which leave the declined points out",
    "max_outside_bounds": "the errors measured at those points",
    "min_converged": "the fits near the points that did not converge, which the report lists",
}


@dataclass(frozen=True)
class Check:
    """How a statistic is taken: of which points, and what it must be."""

    words: str
    judged: Callable[[FigureErrors, float], FigureErrors]
    value: Callable[[FigureErrors], float]
    is_coverage: bool = False

    def gate(self, name: str, subject: str, errors: FigureErrors, limit: float, fewest_runs: int) -> Gate:
        judged = self.judged(errors, limit)
        noisy, runs, start = len(errors) - len(judged), judged.runs, f"The {self.words} of {subject}"
        if not len(judged):
            text = f"{start} cannot be judged: all {noisy:,} points are too noisy."
            return Gate(name, None, limit, None, text, 0, noisy)
        value = float(self.value(judged))
        is_met = value >= limit if self.is_coverage else value <= limit
        text = _comparison(start, value, limit, "least" if self.is_coverage else "most")
        if self.is_coverage and not is_met and stats.binom.cdf(round(value * runs), runs, limit) > COVERAGE_TEST_LEVEL:
            is_met, text = True, f"{start} is {percent(value)}, which on {runs} runs agrees with {percent(limit)}."
        passed, text = _outcome(is_met, text, start, runs, fewest_runs)
        if noisy:
            text += f" {noisy:,} of {len(errors):,} points are too noisy to judge by."
        return Gate(name, value, limit, passed, text, len(judged), noisy, runs)


def _declined_gate(name: str, subject: str, count: DeclinedCount, limit: float, fewest_runs: int) -> Gate:
    start, share = f"The declined share of {subject}", count.declined / count.points
    passed, text = _outcome(share <= limit, _comparison(start, share, limit, "most"), start, count.runs, fewest_runs)
    if count.unsimulated:
        text += f" Of its {count.points:,} points, {count.unsimulated:,} are of test systems that were not simulated."
    return Gate(name, share, limit, passed, text, count.points, 0, count.runs)


def _outcome(is_met: bool, text: str, subject: str, runs: int, fewest_runs: int) -> tuple[bool | None, str]:
    if is_met and runs < fewest_runs:
        return None, f"{subject} cannot be judged: too few runs to tell ({runs}, of the {fewest_runs} needed)."
    return is_met, text


def _worst(gates: Iterable[Gate], is_coverage: bool = False) -> Gate:
    sign = -1 if is_coverage else 1
    return max(gates, key=lambda gate: (gate.passed is False, gate.passed is None, sign * (gate.value or 0)))


def _comparison(subject: str, value: float, limit: float, side: str) -> str:
    """With as many digits as tell a value from its limit."""
    shown = percent(value)
    if value != limit and shown == percent(limit):
        shown = f"{100 * value:.6g}%"
    return f"{subject} is {shown}; the gate asks for at {side} {percent(limit)}."


def _by_size(most_noise: float) -> Callable[[FigureErrors, float], FigureErrors]:
    return lambda errors, limit: errors.judged(errors.sizes, limit, most_noise)


def _for_coverage(errors: FigureErrors, _: float) -> FigureErrors:
    """Noise of unknown size could explain any miss of a narrow interval, so such points are not judged."""
    known = errors.only(errors.is_noise_known)
    return known.judged(known.sizes, known.half_widths, NOISE_FOR_COVERAGE)


P95 = Check("95th-percentile error", _by_size(NOISE_FOR_MOST), lambda errors: float(np.quantile(errors.sizes, 0.95)))
WORST = Check("worst error", _by_size(NOISE_FOR_WORST), lambda errors: float(errors.sizes.max()))
OUTSIDE = Check(
    "worst distance outside the interval",
    lambda errors, limit: errors.judged(errors.outside, limit, NOISE_FOR_WORST),
    lambda errors: float(errors.outside.max()),
)
BIAS = Check("bias", _by_size(NOISE_FOR_BIAS), lambda errors: abs(float(errors.error.mean())))
COVERAGE = Check(
    "interval coverage",
    _for_coverage,
    lambda errors: errors.covered.mean(),
    is_coverage=True,
)


def error_gates(
    scored: Scored, predictors: Sequence[Predictor], gates: Gates, unsimulated: Sequence[Declines] = ()
) -> list[Gate]:
    """The gates on each predictor's held-out errors. Every one that is fitted, or gives an interval, has some.

    The surrogate's ``unsimulated`` test systems count towards the shares that it declines.
    """
    results: list[Gate] = []
    with_intervals = set(scored.lines.loc[scored.lines["high"].notna(), "predictor"])
    for predictor in predictors:
        is_listed = any(predictor.name in getattr(gates, key) for key in PREDICTOR_GATES)
        if is_listed or predictor.origin == "calibrated" or predictor.name in with_intervals:
            results += _PredictorGates(predictor, scored.figures(predictor.name), gates, scored.levels).all()
        if predictor.has_edge:
            further = unsimulated if isinstance(predictor, Surrogate) else ()
            tested = scored.with_declined(predictor.name)
            results += _PredictorGates(predictor, tested, gates, scored.levels).declined(further)
    return results


@dataclass(frozen=True)
class _PredictorGates:
    predictor: Predictor
    figures: dict[str, FigureErrors]
    limits: Gates
    levels: Levels

    def all(self) -> Iterator[Gate]:
        limits, name, slack = self.limits, self.predictor.name, self.limits.slack
        outcomes = [figure for figure in self.figures if figure in OUTCOMES]
        quantiles = [figure for figure in self.figures if figure not in (MEAN, *outcomes)]
        if MEAN not in self.figures and self.predictor.gives_mean:
            if (limit := limits.p95_error.get(name, limits.default_error)) and self.predictor.origin == "calibrated":
                yield self._unjudged("p95_error", MEAN, limit, "no held-out run is in its domain")
            return
        if name in limits.p95_error:
            yield from self._gates("p95_error", P95, {MEAN: limits.p95_error[name]}, None)
        elif limits.default_error is not None and MEAN in self.figures:
            yield from self._default_gates("p95_error", [MEAN], limits.default_error)
        if name in limits.worst_error:
            yield from self._gates("worst_error", WORST, {MEAN: limits.worst_error[name]}, None)
        if name in limits.p95_quantile_error:
            limit = limits.p95_quantile_error[name]
            by_level = {figure: limit if figure == TAIL else slack * limit for figure in quantiles}
            yield from self._gates("p95_quantile_error", P95, by_level, dict.fromkeys(quantiles, slack * limit))
        elif limits.default_quantile_error is not None:
            yield from self._default_gates("p95_quantile_error", quantiles, limits.default_quantile_error)
        for figure in outcomes:
            if (limit := limits.default_error if is_average(figure) else limits.default_quantile_error) is not None:
                yield from self._default_gates("p95_error", [figure], limit)
        if name in limits.worst_tail_miss and TAIL in quantiles:
            yield from self._gates("worst_tail_miss", OUTSIDE, {TAIL: limits.worst_tail_miss[name]}, None)
        if name in limits.max_bias:
            overall, family = (dict.fromkeys(self.figures, factor * limits.max_bias[name]) for factor in (1, slack))
            yield from self._gates("max_bias", BIAS, overall, family)
        if self.predictor.origin == "calibrated" and limits.min_coverage is not None:
            # A fit that sees two moments alone is not promised to hold for each family, or gated for it.
            wanted = (
                self.figures if name in limits.p95_quantile_error or MEAN not in self.figures else [MEAN, *outcomes]
            )
            by_figure = dict.fromkeys(wanted, limits.min_coverage)
            yield from self._gates(
                "min_coverage", COVERAGE, by_figure, by_figure if set(wanted) & set(quantiles) else None
            )

    def declined(self, unsimulated: Sequence[Declines]) -> Iterator[Gate]:
        """To decline too often is a fault, but not one in the answers that are given, so these have no scope."""
        name, by_family = self.predictor.name, defaultdict(list)
        for figure, tested in self.figures.items():
            limit = self.limits.max_declined if figure in (MEAN, TAIL) else self.limits.max_other_declined
            if limit is None:
                continue
            counts, subject = counts_by_family(tested, unsimulated), f"{name}'s {figure}"
            yield _declined_gate(
                self._name("max_declined", figure), subject, total(counts.values()), limit, FEWEST_RUNS
            )
            for family, own in counts.items():
                if len(counts) > 1 and own.runs >= FEWEST_FAMILY_RUNS:
                    gate, whose = f"max_declined.{name}.{family}", f"{subject} for {family} service"
                    by_family[family].append(_declined_gate(gate, whose, own, self.limits.slack * limit, 1))
        yield from map(_worst, by_family.values())

    def _name(self, key: str, figure: str) -> str:
        return f"{key}.{self.predictor.name}" + ("" if figure == MEAN else f".{figure}")

    def _scope(self, figures: Sequence[str], family: str | None = None) -> Scope:
        return Scope.of(self.predictor.name, figures, family, self.levels)

    def _unjudged(self, key: str, figure: str, limit: float, reason: str) -> Gate:
        text = f"The {P95.words} of {self.predictor.name}'s {figure} cannot be judged: {reason}."
        return Gate(self._name(key, figure), None, limit, None, text, scope=self._scope([figure]))

    def _overall(self, key: str, check: Check, errors: FigureErrors, limit: float) -> Gate:
        subject = f"{self.predictor.name}'s {errors.figure}"
        gate = check.gate(self._name(key, errors.figure), subject, errors, limit, FEWEST_RUNS)
        return replace(gate, scope=self._scope([errors.figure]))

    def _default_gates(self, key: str, figures: Sequence[str], limit: float) -> Iterator[Gate]:
        """An answer that is rough says so itself, so only the others are held to the limit."""
        for figure in figures:
            if len(errors := self.figures[figure].not_rough):
                yield self._overall(key, P95, errors, limit)
            elif self.predictor.origin == "calibrated":
                yield self._unjudged(key, figure, limit, "all its answers are rough, and say so")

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
        candidates: dict[str, dict[str, Gate]] = {}
        for figure, errors in figures.items():
            if len(errors):
                yield self._overall(key, check, errors, overall[figure])
            for family, own in errors.by_family().items():
                if by_family and len(own) < len(errors) and own.runs >= FEWEST_FAMILY_RUNS:
                    subject = f"{name}'s {figure} for {family} service"
                    found = check.gate(f"{key}.{name}.{family}", subject, own, by_family[figure], 1)
                    candidates.setdefault(family, {})[figure] = found
        for family, own_gates in candidates.items():
            worst = _worst(own_gates.values(), check.is_coverage)
            failed = [figure for figure, gate in own_gates.items() if gate.passed is False]
            yield replace(worst, scope=self._scope(failed or list(own_gates), family))


def calibration_gates(metrics: Metrics, on_errors: Sequence[Gate], gates: Gates) -> Iterator[Gate]:
    """The gates on the calibration as a whole."""

    def gate(name: str, subject: str, value: float, limit: float | None, side: str = "most") -> Iterator[Gate]:
        if limit is not None:
            text = _comparison(subject, value, limit, side)
            yield Gate(name, value, limit, bool(value <= limit if side == "most" else value >= limit), text)

    if worst := [each for each in on_errors if each.gate.startswith("worst_")]:
        noisy = max(each.too_noisy / (each.too_noisy + each.points) for each in worst)
        yield from gate(
            "max_too_noisy", "The share of points too noisy for a worst-error gate", noisy, gates.max_too_noisy
        )
    if (bounds := metrics.bounds).points and not metrics.provenance.get("results"):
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
        for each in gate(f"max_refit_drift.{name}", subject, drift, gates.max_refit_drift):
            yield replace(each, scope=Scope.of(name, None, None, ()))


def failed_among(gates: Sequence[Gate]) -> list[FailedGate]:
    """Those that answers are to warn of."""
    return [
        FailedGate(each.gate, each.text, each.scope, each.value)
        for each in gates
        if each.passed is False and each.scope
    ]


def not_to_rely_on(gate: Gate) -> str:
    """What a failed gate speaks against."""
    return f"Do not rely on {gate.scope.words if gate.scope else _AT_STAKE[gate.gate.partition('.')[0]]}."


def tally(gates: Sequence[Gate], has_fits: bool) -> str:
    """How the gates came out."""
    failed, unjudged, passed = (sum(gate.passed is outcome for gate in gates) for outcome in (False, None, True))
    if not (has_fits or failed):
        return "No gate failed, but with nothing fitted they check only the simulations and exact results."
    if not (failed or unjudged):
        return f"All {passed} gates passed."
    counts = [f"{passed} passed"]
    counts += [f"{count} {words}" for count, words in ((failed, "failed"), (unjudged, "could not be judged")) if count]
    return f"Of {len(gates)} gates, {joined(counts, 'and')}."
