"""The pass-or-fail checks that a script can rely on."""

from scipy import stats

from ..config import Gates
from ..terminal import percent
from .accuracy import Record

# Coverage fails only if this unlikely under the limit, since a few dozen runs measure it roughly.
COVERAGE_TEST_LEVEL = 0.01


def check_gates(metrics: Record, gates: Gates) -> list[Record]:
    """Every gate that the metrics can decide."""
    results = []

    def record(
        name: str, subject: str, value: float, limit: float | None, passed: bool | None = None, least: bool = False
    ) -> None:
        if limit is not None:
            passed = bool((value >= limit if least else value <= limit) if passed is None else passed)
            text = (
                f"{subject} is {percent(value)}; the gate asks for {'at least' if least else 'at most'} "
                f"{percent(limit)}."
            )
            results.append({"gate": name, "value": value, "limit": limit, "passed": passed, "text": text})

    for entry in metrics["ranking"]:
        name = entry["predictor"]
        for statistic, words in (("p95", "95th-percentile"), ("worst", "worst")):
            limit = getattr(gates, f"{statistic}_error").get(name)
            record(
                f"{statistic}_error.{name}",
                f"The {words} error of {name}, beyond noise,",
                entry["beyond_noise"][statistic],
                limit,
            )
        if entry["origin"] == "calibrated" and (coverage := entry["coverage"]) and gates.min_coverage is not None:
            runs = coverage["runs"]
            plausible = (
                stats.binom.cdf(round(coverage["observed"] * runs), runs, gates.min_coverage) > COVERAGE_TEST_LEVEL
            )
            subject = f"The coverage of {name}'s intervals, on {runs:,} runs,"
            record(f"min_coverage.{name}", subject, coverage["observed"], gates.min_coverage, plausible, least=True)
    if (bounds := metrics["bounds"])["points"]:
        outside = max(bounds["simulated"], bounds["surrogate"]) / bounds["points"]
        record("max_outside_bounds", "The share of means outside the bounds", outside, gates.max_outside_bounds)
    if convergence := metrics["convergence"]:
        record(
            "min_converged", "The share of points that converged", convergence["share"], gates.min_converged, least=True
        )
    for name, fits in metrics["regressions"].items():
        drift = max(fit["refit_drift"] for fit in fits)
        record(
            f"max_refit_drift.{name}",
            f"The gap between {name}'s saved coefficients and a refit",
            drift,
            gates.max_refit_drift,
        )
    return results
