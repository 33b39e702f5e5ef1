"""Runs each recursion, the event kernel and the importance sampler once, which leaves its compiled kernel on disk."""

from forkcal.models import Exponential, ForkJoin, Network, Station
from forkcal.pipeline import simulate, solve_brownian

if __name__ == "__main__":
    overtaking = Network(Exponential(2), {"a": Station(Exponential(1), (), 2), "b": Station(Exponential(1), ["a"])})
    parallel = (ForkJoin.from_moments(2, 0.5, **keys) for keys in ({}, {"concurrency": 2}, {"timeout": 9}))
    for system in *parallel, overtaking:
        simulate(system, None, quantiles=[0.9], max_tasks=10**6)
    simulate(ForkJoin.from_moments(2, 0.5), None, quantiles=[0.999], max_tasks=10**6)
    solve_brownian(ForkJoin.from_moments(2, 0.5), relaxations=1)
