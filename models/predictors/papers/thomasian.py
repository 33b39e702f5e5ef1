"""Thomasian and Tantawi (1994): R_K = R_1 + F_K · α_K(ρ) · σ_1, with α fitted for each service law."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.caching import cached_property
from ...common.errors import NotCoveredError
from ...distributions.families import Distribution, Erlang, Exponential, TwoMoment
from ...distributions.mappings import LawParser
from ...distributions.shapes import same_shape
from ...queueing.limits import light_traffic_value
from ...queueing.moments import response_deviation
from ...queueing.variables import Variables
from ...systems.fork_join import ForkJoin
from ..domains import are_within, require_poisson, require_range
from ..fits import Fit
from ..fitted import AlphaFit
from ..predictions import Answer, Levels
from ..protocol import ParallelPredictor
from .kemper_mandjes import single_queue_mean
from .nodes import across_arrivals, arrival_warnings, grouped

# As published, but for b of the last law: the printed −0.4902 has its decimal point misplaced.
PUBLISHED: dict[str, tuple[Distribution, tuple[float, ...]]] = {
    "exponential": (Exponential(1), (0.409, 0.310)),
    "erlang2": (Erlang(1, 2), (-0.4404, 0.0317, 5.6817, -4.1722, 172.7550)),
    "h2_9.5": (TwoMoment(1, 181 / 19), (-0.5783, -0.1395, -4.3110, 1.4629, 0.4068)),
    "h2_1.67": (TwoMoment(1, 5 / 3), (0.08879, -0.04902, 59.0712, -12.3882, 596.4158)),
}
# α as a formula, by its number of coefficients; and the mean from it.
ALPHAS = {2: "1 - (a - b / k) * rho", 5: "1 + a * rho + b * rho**2 - rho * (c + d * rho) * log2(k) / (k + e)"}
MEAN_FROM_ALPHA = "r1 + (t0 - 1) * sigma1 / sqrt(scv) * ({})"


def alpha(coefficients: Sequence[float] | Array, k: Any, rho: Any) -> Any:
    """α_K(ρ) in the linear form for two coefficients, or the rational form for five."""
    if len(coefficients) == 2:
        a, b = coefficients
        return 1 - (a - b / k) * rho
    a, b, c, d, e = coefficients
    return 1 + a * rho + b * rho**2 - rho * (c + d * rho) * np.log2(k) / (k + e)


def single_queue_and_scale(system: ForkJoin) -> tuple[float, float]:
    """R_1, and F_K · σ_1: the synchronisation delay at α = 1. It is infinite for a law with no third moment."""
    service, deviation = system.service, response_deviation(system.arrival, system.service)
    excess = light_traffic_value(system.k, service) / service.mean - 1
    return single_queue_mean(system), excess * deviation / math.sqrt(service.scv)


@dataclass
class Thomasian(ParallelPredictor):
    name = "thomasian"
    summary = "Thomasian and Tantawi's five-coefficient α_K(ρ), refitted for each service law"
    origin = "calibrated"
    tier = 3

    surfaces: list[AlphaFit]  # the name in stored files

    @cached_property
    def laws(self) -> list[Distribution]:
        return [LawParser().law("service", fit.service) for fit in self.surfaces]

    def parallel_answer(self, system: ForkJoin, levels: Levels) -> Answer:
        if not any(fit.arrivals for fit in self.surfaces):
            require_poisson(system)
        labels = [
            fit.label
            for law, fit in zip(self.laws, self.surfaces, strict=True)
            if abs(law.scv - system.scv) < 1e-3 * (1 + law.scv) and same_shape(law, system.service)
        ]
        if not labels:
            known = ", ".join(dict.fromkeys(fit.label for fit in self.surfaces))
            raise NotCoveredError(f"it has fits only for the service laws {known}")

        def own_alpha(fits: list[AlphaFit]) -> float:
            fit = next((each for each in fits if system.k <= each.k_range[1]), fits[-1])
            lowest, highest = fit.k_range
            require_range("K", system.k, lowest, max(highest, system.k))
            require_range("rho", system.rho, *fit.rho_range)
            # The paper finds that α settles as K grows, so past the fitted range it is held.
            return float(alpha(fit.coefficients, min(system.k, highest), system.rho))

        own = [fit for fit in self.surfaces if fit.label == labels[0]]
        found = across_arrivals(
            system, "arrival_scv", grouped(own, lambda each: each.arrivals.get("arrival_scv", 1.0)), own_alpha
        )
        single, scale = single_queue_and_scale(system)
        warnings = arrival_warnings(self.name, system) + self._extrapolation_warnings(own, system.k)
        return Answer(single + scale * found, warnings=warnings)

    def _extrapolation_warnings(self, fits: list[AlphaFit], k: int) -> tuple[str, ...]:
        fits = list({fit.arrival_scv: fit for fit in fits}.values())  # of any two regions of K, the higher
        highest = min(fit.k_range[1] for fit in fits)
        if k <= highest:
            return ()
        measured = "forkcal calibrate experiment=papers measures the error of that."
        if errors := [fit.held_error for fit in fits if fit.held_error]:
            error, factor = max(errors)
            measured = f"Within that range, holding α over a factor of {factor:.3g} in K was up to {error:.1%} off."
        return (f"K = {k} is an extrapolation: {self.name} holds α as at K = {highest:g}, its highest. {measured}",)

    def table_means(self, rows: Variables) -> Array:
        means = super().table_means(rows)
        # The first fit of a law is the one that answers, so it is written last.
        for law, fit in reversed(list(zip(self.laws, self.surfaces, strict=True))):
            if fit.arrivals or not same_shape(law, TwoMoment(1, law.scv)):
                continue
            is_own = rows.is_poisson & np.isclose(rows.scv, law.scv) & are_within(rows.k, *fit.k_range)
            own = rows.only(is_own := is_own & are_within(rows.rho, *fit.rho_range))
            means[is_own] = own.r1 + (own.t0 - 1) * own.sigma1 / np.sqrt(own.scv) * alpha(
                fit.coefficients, own.k, own.rho
            )
        return means

    def fits(self) -> list[Fit]:
        formula = MEAN_FROM_ALPHA.format(ALPHAS[len(self.surfaces[0].coefficients)])
        subjects = ({"service": each.label, **each.subject, **self.region_of(each)} for each in self.surfaces)
        return [Fit.of(each, formula, "abcde", subject) for each, subject in zip(self.surfaces, subjects, strict=True)]

    def region_of(self, fit: AlphaFit) -> dict[str, str]:
        """Its values of K, if its law has another fit for the rest."""
        count = sum((each.label, each.arrival_scv) == (fit.label, fit.arrival_scv) for each in self.surfaces)
        return {"ks": "{:g} to {:g}".format(*fit.k_range)} if count > 1 else {}


class ThomasianLinear(Thomasian):
    name = "thomasian_linear"
    summary = "Thomasian and Tantawi's two-coefficient α = 1 − (a − b/K)ρ, refitted for each service law"


def _published_fits() -> list[AlphaFit]:
    return [
        AlphaFit(label=label, service=law.to_mapping(), k_range=(2, 64), rho_range=(0, 0.9), coefficients=list(values))
        for label, (law, values) in PUBLISHED.items()
    ]


@dataclass
class ThomasianPublished(Thomasian):
    name = "thomasian_published"
    summary = "Thomasian and Tantawi's four published fits of α"
    origin = "published"
    tier = 5

    surfaces: list[AlphaFit] = field(default_factory=_published_fits)
