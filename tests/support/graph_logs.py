"""The spans of a call graph's mapping, from a plain simulator that shares nothing with forkcal.

It knows slots, machines, and steps of lognormal work and waits, of calls, and of parallel calls.
"""

import collections
import heapq
import itertools
import math

import numpy as np
import pandas as pd


def lognormal(mean, scv=0.5):
    return {"family": "lognormal", "mean": mean, "scv": scv}


def spans_of(graph, rate, jobs, seed=0):
    """A server's span starts when the request gets its slot."""
    run = _Run(graph, np.random.default_rng(seed))
    for job, arrival in enumerate(np.cumsum(run.rng.exponential(1 / rate, jobs))):
        run.at(arrival, lambda job=job: run.request(job, None, graph["entry"], lambda: None))
    while run.events:
        run.now, _, action = heapq.heappop(run.events)
        action()
    return pd.DataFrame(run.rows, columns=["job", "span", "parent", "server", "start", "end"])


class _Run:
    def __init__(self, graph, rng):
        self.graph, self.rng, self.now, self.events, self.rows = graph, rng, 0.0, [], []
        self.numbers, self.busy = itertools.count(1), collections.Counter()
        self.queues, self.running = collections.defaultdict(collections.deque), collections.defaultdict(list)
        self.seen, self.alarms = collections.defaultdict(float), {}

    def at(self, time, action):
        heapq.heappush(self.events, (time, next(self.numbers), action))

    def request(self, job, parent, name, reply):
        server, span = self.graph["servers"][name], next(self.numbers)

        def begin():
            self.busy[name] += 1
            start = self.now
            self.steps(job, span, server, server["steps"], lambda: end(start))

        def end(start):
            self.rows.append((job, span, parent, name, start, self.now))
            self.busy[name] -= 1
            if self.queues[name]:
                self.queues[name].popleft()()
            reply()

        if self.busy[name] < server.get("concurrency", math.inf):
            begin()
        else:
            self.queues[name].append(begin)

    def steps(self, job, span, server, steps, done):
        if not steps:
            return done()
        step, rest = steps[0], lambda: self.steps(job, span, server, steps[1:], done)
        if calls := step.get("parallel", [step] * ("call" in step)):
            left = iter(range(len(calls) - 1, -1, -1))
            for call in calls:
                self.request(job, span, call["call"], lambda: next(left) or rest())
            return None
        law = step.get("work") or step["wait"]
        variance = math.log1p(law["scv"])
        time = law["mean"] * self.rng.lognormal(-variance / 2, variance**0.5)
        if "work" in step and "machine" in server:
            return self.share(server["machine"], [time, rest])
        return self.at(self.now + time, rest)

    def share(self, machine, task=None):
        running, cores = self.running[machine], self.graph["machines"][machine]["cores"]
        for each in running:
            each[0] -= (self.now - self.seen[machine]) * min(1, cores / len(running))
        self.seen[machine] = self.now
        running.sort(key=lambda each: each[0])
        if task:
            running.append(task)
        else:
            self.at(self.now, running.pop(0)[1])
        self.alarms[machine] = alarm = next(self.numbers)
        if running:
            due = self.now + max(min(each[0] for each in running), 0) * max(1, len(running) / cores)
            self.at(due, lambda: self.alarms[machine] == alarm and self.share(machine))
