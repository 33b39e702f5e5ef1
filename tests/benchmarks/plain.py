"""The yardstick: Lindley's recursion as anyone would write it in numba, on NumPy's generator."""

import functools

import numba
import numpy as np

K = 16
DRAWS = {
    "exponential": lambda rng: rng.exponential(1.0),
    "lognormal": lambda rng: rng.lognormal(-0.5493, 1.0481),  # of SCV 2
    "gamma": lambda rng: rng.gamma(2.0, 0.5),
}


@functools.cache
def plain_loop(draw):
    draw = numba.njit(inline="always")(draw)

    @numba.njit
    def batch_means(rng, gap, batches, jobs):
        done, means = np.zeros(K), np.zeros(batches)
        for batch in range(batches):
            for _ in range(jobs):
                between, slowest = rng.exponential(gap), 0.0
                for server in range(K):
                    done[server] = max(done[server] - between, 0.0) + draw(rng)
                    slowest = max(slowest, done[server])
                means[batch] += slowest / jobs
        return means

    batch_means(np.random.default_rng(0), 2.0, 1, 1)
    return batch_means


@functools.cache
def plain_responses(draw):
    draw = numba.njit(inline="always")(draw)

    @numba.njit
    def responses(rng, k, gap, jobs):
        done, times = np.zeros(k), np.zeros(jobs)
        for job in range(jobs):
            between, slowest = rng.exponential(gap), 0.0
            for server in range(k):
                done[server] = max(done[server] - between, 0.0) + draw(rng)
                slowest = max(slowest, done[server])
            times[job] = slowest
        return times

    responses(np.random.default_rng(0), 2, 2.0, 1)
    return responses
