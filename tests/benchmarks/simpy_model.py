"""Hedged shards of two replicas, as anyone would write them in SimPy. It runs in the peers' environment."""

import json
import random
import sys
import time

import simpy

JOBS = 20_000


def attempt(env, server):
    with server.request() as slot:
        try:
            yield slot
            yield env.timeout(random.expovariate(1))
        except simpy.Interrupt:
            pass


def task(env, replicas, hedge_after):
    first, second = sorted(random.sample(replicas, 2), key=lambda server: server.count + len(server.queue))
    attempts = [env.process(attempt(env, first))]
    yield attempts[0] | env.timeout(hedge_after)
    if attempts[0].is_alive:
        attempts.append(env.process(attempt(env, second)))
        yield env.any_of(attempts)
    for each in attempts:
        if each.is_alive:
            each.interrupt()


def job(env, shards, hedge_after, times):
    arrived = env.now
    yield env.all_of([env.process(task(env, replicas, hedge_after)) for replicas in shards])
    times.append(env.now - arrived)


def source(env, shards, rate, hedge_after, times):
    for _ in range(JOBS):
        yield env.timeout(random.expovariate(rate))
        env.process(job(env, shards, hedge_after, times))


if __name__ == "__main__":
    k, rate, hedge_after = int(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3])
    random.seed(1)
    env, times, start = simpy.Environment(), [], time.perf_counter()
    env.process(source(env, [[simpy.Resource(env) for _ in range(2)] for _ in range(k)], rate, hedge_after, times))
    env.run()
    print(json.dumps({"ns_per_task": 1e9 * (time.perf_counter() - start) / (k * JOBS), "mean": sum(times) / JOBS}))
