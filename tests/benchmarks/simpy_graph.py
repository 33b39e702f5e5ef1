"""``sharded_search`` of ``support/call_graphs.py``, as anyone would write it in SimPy, for the peers' environment."""

import json
import math
import random
import time

import simpy

JOBS, RATE = 20_000, 0.2


def lognormal(mean, scv):
    variance = math.log(1 + scv)
    return random.lognormvariate(math.log(mean) - variance / 2, math.sqrt(variance))


class Cores:
    """Shared equally. Whenever work comes or goes, the others are woken to work out their ends again."""

    def __init__(self, env, count):
        self.env, self.count, self.running, self.changed = env, count, 0, env.event()

    def change(self, by):
        self.running += by
        if max(self.running, self.running - by) > self.count:
            self.changed.succeed()
            self.changed = self.env.event()

    def work(self, left):
        self.change(1)
        try:
            while left > 1e-9:
                speed, began = min(1, self.count / self.running), self.env.now
                yield self.env.timeout(left / speed) | self.changed
                left -= (self.env.now - began) * speed
        except simpy.Interrupt:
            pass
        self.change(-1)


def stop(processes):
    for process in processes:
        if process.is_alive:
            process.interrupt()


class Service:
    def __init__(self, env):
        self.env, self.box, self.times = env, Cores(env, 4), []
        self.threads, self.db = simpy.Resource(env, 64), simpy.PriorityResource(env, 8)
        self.index = [[Cores(env, 2), Cores(env, 2)] for _ in range(16)]

    def shard(self, replicas):
        first, second = sorted(random.sample(replicas, 2), key=lambda cores: cores.running)
        copies = [self.env.process(first.work(lognormal(3, 2)))]
        try:
            yield copies[0] | self.env.timeout(20)
            if copies[0].is_alive:
                copies.append(self.env.process(second.work(lognormal(3, 2))))
                yield self.env.any_of(copies)
        except simpy.Interrupt:
            pass
        stop(copies)

    def lookup(self):
        shards, quorum = [self.env.process(self.shard(replicas)) for replicas in self.index], self.env.event()
        replies = []
        for shard in shards:
            shard.callbacks.append(lambda reply: replies.append(reply) or (len(replies) == 15 and quorum.succeed()))
        yield quorum
        stop(shards)

    def query(self, length, priority):
        with self.db.request(priority) as slot:
            yield slot
            yield self.env.timeout(length)

    def miss(self):
        yield self.env.timeout(0.5)
        if random.random() >= 0.2:
            return True
        for attempt in range(3):
            if attempt:
                yield self.env.timeout(random.uniform(0, 10 * 2 ** (attempt - 1)))
            query = self.env.process(self.query(lognormal(12, 1), 1))
            yield query | self.env.timeout(50)
            if not query.is_alive:
                return True
        return False

    def search(self):
        arrived = self.env.now
        if len(self.threads.queue) >= 100:
            return
        with self.threads.request() as slot:
            yield slot
            yield from self.box.work(1)
            miss = self.env.process(self.miss())
            yield miss & self.env.process(self.lookup())
        if miss.value:
            self.times.append(self.env.now - arrived)

    def checkout(self):
        arrived = self.env.now
        for _ in range(3):
            yield from self.query(4, 0)
        self.times.append(self.env.now - arrived)

    def source(self):
        for _ in range(JOBS):
            yield self.env.timeout(random.expovariate(RATE))
            self.env.process(self.search() if random.random() < 0.8 else self.checkout())


if __name__ == "__main__":
    random.seed(1)
    service, start = Service(simpy.Environment()), time.perf_counter()
    service.env.process(service.source())
    service.env.run()
    seconds, mean = time.perf_counter() - start, sum(service.times) / len(service.times)
    print(json.dumps({"ns_per_job": 1e9 * seconds / JOBS, "mean": mean}))
