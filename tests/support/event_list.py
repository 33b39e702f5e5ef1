"""Plain event-list simulators, which share no idea with the engine's recursions."""

import heapq
import itertools
from collections import defaultdict, deque


class Events:
    def __init__(self):
        self.heap, self.order, self.now = [], itertools.count(), 0.0

    def at(self, time, action, *arguments):
        heapq.heappush(self.heap, (time, next(self.order), action, arguments))

    def run(self):
        while self.heap:
            self.now, _, action, arguments = heapq.heappop(self.heap)
            action(*arguments)


def parallel_responses(arrivals, tasks, slots, wait_for, cancel):
    """``tasks[job]`` maps each of the job's servers to its service time."""
    events, queues, running = Events(), defaultdict(deque), defaultdict(set)
    replies, responses = defaultdict(int), {}

    def start_waiting(server):
        while queues[server] and len(running[server]) < slots:
            job = queues[server].popleft()
            running[server].add(job)
            events.at(events.now + tasks[job][server], finish, job, server)

    def arrive(job):
        for server in tasks[job]:
            queues[server].append(job)
            start_waiting(server)

    def finish(job, server):
        if job not in running[server]:
            return
        running[server].remove(job)
        replies[job] += 1
        if replies[job] == wait_for:
            responses[job] = events.now - arrivals[job]
            for other in tasks[job] if cancel else ():
                running[other].discard(job)
                if job in queues[other]:
                    queues[other].remove(job)
                start_waiting(other)
        start_waiting(server)

    for job, time in enumerate(arrivals):
        events.at(time, arrive, job)
    events.run()
    return [responses[job] for job in range(len(arrivals))]


def network_responses(arrivals, services, after, slots):
    """``services[station][job]``; ``after`` and ``slots`` are by station."""
    events, queues, busy = Events(), defaultdict(deque), defaultdict(int)
    finished, responses = defaultdict(set), {}

    def start_waiting(station):
        while queues[station] and busy[station] < slots[station]:
            busy[station] += 1
            job = queues[station].popleft()
            events.at(events.now + services[station][job], finish, job, station)

    def offer(job, stations):
        for station in stations:
            if finished[job] >= set(after[station]):
                queues[station].append(job)
                start_waiting(station)

    def finish(job, station):
        busy[station] -= 1
        finished[job].add(station)
        responses[job] = events.now - arrivals[job]
        offer(job, [each for each, before in enumerate(after) if station in before])
        start_waiting(station)

    for job, time in enumerate(arrivals):
        events.at(time, offer, job, range(len(after)))
    events.run()
    return [responses[job] for job in range(len(arrivals))]
