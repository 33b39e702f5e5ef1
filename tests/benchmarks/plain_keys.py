"""Yardsticks for the system options: each recursion as anyone would write it in numba, for exponential times of mean 1.

Each returns the mean response time of ``jobs`` jobs that come ``gap`` apart on average.
"""

import math

import numba
import numpy as np

K = 16


@numba.njit
def threads(rng, gap, jobs, slots):
    free, now, total = np.zeros((K, slots)), 0.0, 0.0
    for _ in range(jobs):
        now += rng.exponential(gap)
        end = 0.0
        for server in range(K):
            earliest = 0
            for slot in range(1, slots):
                if free[server, slot] < free[server, earliest]:
                    earliest = slot
            free[server, earliest] = max(free[server, earliest], now) + rng.exponential(1.0)
            end = max(end, free[server, earliest])
        total += end - now
    return total / jobs


@numba.njit
def quorum(rng, gap, jobs, wait_for, cancel):
    free, finishes, latest, now, total = np.zeros(K), np.zeros(K), np.zeros(K - wait_for + 1), 0.0, 0.0
    for _ in range(jobs):
        now += rng.exponential(gap)
        latest[:] = 0
        for server in range(K):
            time = finishes[server] = max(free[server], now) + rng.exponential(1.0)
            for place in range(len(latest)):
                latest[place], time = max(latest[place], time), min(latest[place], time)
        for server in range(K):
            free[server] = max(free[server], min(finishes[server], latest[-1])) if cancel else finishes[server]
        total += latest[-1] - now
    return total / jobs


@numba.njit
def correlated(rng, gap, jobs, normal_correlation):
    free, now, total = np.zeros(K), 0.0, 0.0
    shared, own = math.sqrt(normal_correlation), math.sqrt(1 - normal_correlation)
    for _ in range(jobs):
        now += rng.exponential(gap)
        common, end = shared * rng.standard_normal(), 0.0
        for server in range(K):
            service = -math.log(math.erfc((common + own * rng.standard_normal()) / math.sqrt(2)) / 2)
            free[server] = max(free[server], now) + service
            end = max(end, free[server])
        total += end - now
    return total / jobs


@numba.njit
def pooled(rng, gap, jobs, pool):
    free, order, now, total = np.zeros(pool), np.arange(pool), 0.0, 0.0
    for _ in range(jobs):
        now += rng.exponential(gap)
        end = 0.0
        for task in range(K):
            other = task + int(rng.random() * (pool - task))
            order[task], order[other] = order[other], order[task]
            free[order[task]] = max(free[order[task]], now) + rng.exponential(1.0)
            end = max(end, free[order[task]])
        total += end - now
    return total / jobs


@numba.njit
def stages(rng, gap, jobs, slots):
    """``K`` stations in stages of two, with a full join between stages."""
    arrivals = np.cumsum(rng.exponential(gap, jobs))
    ready = arrivals
    for _ in range(K // 2):
        order, done = np.argsort(ready, kind="mergesort"), np.zeros(jobs)
        for _ in range(2):
            free = np.zeros(slots)
            for job in order:
                earliest = np.argmin(free)
                free[earliest] = max(free[earliest], ready[job]) + rng.exponential(1.0)
                done[job] = max(done[job], free[earliest])
        ready = done
    return (ready - arrivals).mean()
