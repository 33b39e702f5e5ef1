"""Times the peers on one M/M/1 fork-join system. It runs in the peers' own environment, and prints JSON."""

import contextlib
import functools
import itertools
import json
import sys
import time


def most_queue(k, rho, jobs):
    from most_queue.sim.fork_join import ForkJoinSim

    system = ForkJoinSim(k, k, False)
    system.set_sources(rho, "M")
    system.set_servers(1.0, "M")
    return float(system.run(jobs).v[0])


def line_ldes(k, rho, jobs, has_front=False):
    import line_solver as line

    model = line.Network("fork-join")
    source, sink, fork = line.Source(model, "source"), line.Sink(model, "sink"), line.Fork(model, "fork")
    join = line.Join(model, "join", fork)
    queues = [line.Queue(model, f"queue{index}", line.SchedStrategy.FCFS) for index in range(k)]
    job = line.OpenClass(model, "job")
    source.setArrival(job, line.Exp(rho))
    fronts = [line.Queue(model, "front", line.SchedStrategy.FCFS)] if has_front else []
    routes = model.initRoutingMatrix()
    way_in = itertools.pairwise([source, *fronts, fork])
    for start, end in [*way_in, (join, sink), *((fork, q) for q in queues), *((q, join) for q in queues)]:
        routes.set(job, job, start, end, 1.0)
    for queue in queues:
        queue.setService(job, line.Exp(1.0))
    for front in fronts:
        front.setService(job, line.Exp(2.0))
    model.link(routes)
    # Its samples are service completions. A task waits in its queue, then at the join, until the job ends.
    times = line.SolverLDES(model, samples=jobs * (k + has_front), seed=1).getAvgTable().set_index("Station")["RespT"]
    return float(times.get("front", 0) + times["queue0"] + times["join"])


def timed(run, k, rho, jobs):
    """The cost of a task from two lengths of run, so that a peer's start-up does not count against it."""
    run(k, rho, 100)
    seconds = []
    for length in (jobs // 4, jobs):
        start = time.perf_counter()
        mean = run(k, rho, length)
        seconds.append(time.perf_counter() - start)
    return {"ns_per_task": 1e9 * (seconds[1] - seconds[0]) / (k * (jobs - jobs // 4)), "jobs": jobs, "mean": mean}


if __name__ == "__main__":
    k, rho = int(sys.argv[1]), float(sys.argv[2])
    with contextlib.redirect_stdout(sys.stderr):
        if sys.argv[3:] == ["front"]:
            results = timed(functools.partial(line_ldes, has_front=True), k, rho, 2_000_000)
        else:
            results = {"LINE LDES": timed(line_ldes, k, rho, 800_000), "most-queue": timed(most_queue, k, rho, 40_000)}
    print(json.dumps(results))
