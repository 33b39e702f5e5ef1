"""A real fork-join system: server processes with thread pools on loopback. A model from a low rate meets a high one."""

import dataclasses
import multiprocessing
import socket
import struct
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from task_logs import COLUMNS, saved
from timing import report

from forkcal.pipeline import derive, simulate

SERVERS, THREADS, MEAN_SECONDS, SLOWDOWN = 3, 2, 0.008, 1.25
LOADS, JOBS = (0.4, 0.7), (8_000, 20_000)
REQUEST, REPLY = struct.Struct("qd"), struct.Struct("qdd")


def serve(pipe):
    """Answer each request after sleeping for as long as it asks, as a call to a disk would."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        pipe.send(listener.getsockname()[1])
        client, _ = listener.accept()
    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    lock = threading.Lock()

    def work(job, seconds):
        start = time.monotonic()
        time.sleep(seconds)
        end = time.monotonic()
        with lock:
            client.sendall(REPLY.pack(job, start, end))

    with client, client.makefile("rb") as requests, ThreadPoolExecutor(THREADS) as threads:
        while request := requests.read(REQUEST.size):
            threads.submit(work, *REQUEST.unpack(request))


def collect(name, connection, jobs, rows):
    with connection.makefile("rb") as replies:
        for _ in range(jobs):
            job, start, end = REPLY.unpack(replies.read(REPLY.size))
            rows.append((job, name, start, end, time.monotonic()))


def measured_run(load, jobs, seed):
    """The log: a row for each task, and one for each request as the client saw it."""
    rng = np.random.default_rng(seed)
    scores = 0.6 * rng.standard_normal((jobs, 1)) + 0.8 * rng.standard_normal((jobs, SERVERS))
    seconds = MEAN_SECONDS * np.exp(0.6 * scores - 0.18) * [SLOWDOWN, *[1] * (SERVERS - 1)]
    due = np.cumsum(rng.exponential(MEAN_SECONDS * SLOWDOWN / THREADS / load, jobs))
    context, connections, workers, rows = multiprocessing.get_context("spawn"), [], [], []
    for index in range(SERVERS):
        ours, theirs = context.Pipe()
        workers.append(context.Process(target=serve, args=(theirs,), daemon=True))
        workers[-1].start()
        connections.append(socket.create_connection(("127.0.0.1", ours.recv())))
        connections[-1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        workers.append(threading.Thread(target=collect, args=(f"shard{index}", connections[-1], jobs, rows)))
        workers[-1].start()
    sent, began = np.empty(jobs), time.monotonic()
    for job in range(jobs):
        time.sleep(max(began + due[job] - time.monotonic(), 0))
        sent[job] = time.monotonic()
        for connection, length in zip(connections, seconds[job], strict=True):
            connection.sendall(REQUEST.pack(job, length))
    for connection, collector in zip(connections, workers[1::2], strict=True):
        collector.join()
        connection.close()
    tasks = pd.DataFrame(rows, columns=["job", "server", "start", "end", "replied"])
    answered = tasks.groupby("job").replied.max()
    requests = pd.DataFrame({"job": answered.index, "server": "request", "start": sent, "end": answered.to_numpy()})
    return pd.concat([requests, tasks.drop(columns="replied")]), requests


def loopback(_):
    print(f"{SERVERS} processes of {THREADS} threads: derived at load {LOADS[0]}, and measured at {LOADS[1]}")
    log, _ = measured_run(LOADS[0], JOBS[0], 1)
    _, requests = measured_run(LOADS[1], JOBS[1], 2)
    with tempfile.TemporaryDirectory() as folder:
        found = derive(saved(log, Path(folder, "log.csv")), **COLUMNS, unit="s")
    print(*(f"  {line}" for line in (found.system, *found.warnings, found.verdict)), sep="\n")
    gap = np.diff(requests.start).mean()
    system = dataclasses.replace(found.system, arrival=found.system.arrival.scaled(gap / found.system.arrival.mean))
    predicted, times = simulate(system, quantiles=[0.99]), (requests.end - requests.start).to_numpy()
    for name, modelled, figure in (
        ("mean", predicted.mean, np.mean),
        ("p99", predicted.quantiles[0.99], lambda values: np.quantile(values, 0.99)),
    ):
        noise = np.std([figure(part) for part in np.array_split(times, 10)], ddof=1) / 10**0.5
        report(f"{name}, measured (standard error {1e3 * noise:.2g} ms)", 1e3 * figure(times), "ms")
        report(f"{name}, predicted", 1e3 * modelled, "ms")
        report(f"{name}, error", 100 * (modelled / figure(times) - 1), "%")
