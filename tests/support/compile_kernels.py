"""Runs each recursion and the importance sampler once, which leaves its compiled kernel on disk."""

from forkcal.models import Exponential, ForkJoin, Network, Station
from forkcal.pipeline import simulate, solve_brownian

if __name__ == "__main__":
    overtaking = Network(Exponential(2), {"a": Station(Exponential(1), (), 2), "b": Station(Exponential(1), ["a"])})
    for system in ForkJoin.from_moments(2, 0.5), ForkJoin.from_moments(2, 0.5, concurrency=2), overtaking:
        simulate(system, None, quantiles=[0.9], max_tasks=10**6)
    simulate(ForkJoin.from_moments(2, 0.5), None, quantiles=[0.999], max_tasks=10**6)
    solve_brownian(ForkJoin.from_moments(2, 0.5), relaxations=1)
