"""The closed-form approximations: Nelson and Tantawi (1988), and Varma and Makowski (1994)."""

from ...common.errors import NotCoveredError
from ...queueing import limits
from ...systems.fork_join import ForkJoin
from ...systems.networks import System, simplest_form
from ..protocol import Answer, Levels, ParallelPredictor, require_poisson


class NelsonTantawi(ParallelPredictor):
    name = "nelson_tantawi"
    summary = "Nelson and Tantawi's scaling formula for exponential times, exact at K = 2"
    tier = 4

    def is_exact_for(self, system: System) -> bool:
        system = simplest_form(system)
        return isinstance(system, ForkJoin) and system.k == 2

    def parallel_answer(self, system: ForkJoin, levels: Levels) -> Answer:
        require_poisson(system)
        if not system.service.is_exponential:
            raise NotCoveredError("it needs exponential service")
        rho, ratio = system.rho, float(limits.harmonic(system.k)) / 1.5
        pair = (12 - rho) / 8 * system.service.mean / (1 - rho)
        if system.k == 2:
            return Answer(pair, exact_within=0.0)
        untested = ("nelson_tantawi has been checked in print only up to K = 64.",) if system.k > 64 else ()
        return Answer((ratio + 4 / 11 * (1 - ratio) * rho) * pair, warnings=untested)


class VarmaMakowski(ParallelPredictor):
    name = "varma_makowski"
    summary = "Varma and Makowski's interpolation of order zero between light and heavy traffic"
    tier = 6

    def parallel_answer(self, system: ForkJoin, levels: Levels) -> Answer:
        unit, derivative = system.service.mean, self._derivative(system)
        light = limits.light_traffic_value(system.k, system.service) / unit
        heavy = limits.heavy_traffic_constant(system.k, system.beta) * (system.scv + system.arrival_scv) / 2
        return Answer(unit * limits.interpolate(system.rho, light, heavy, derivative))

    def _derivative(self, system: ForkJoin) -> float | None:
        return None


class VarmaMakowskiFirstOrder(VarmaMakowski):
    name = "varma_makowski_first_order"
    summary = "Varma and Makowski's interpolation of order one, for Poisson arrivals"
    tier = 7

    def _derivative(self, system: ForkJoin) -> float:
        require_poisson(system)
        return limits.light_traffic_derivative(system.k, system.service) / system.service.mean**2
