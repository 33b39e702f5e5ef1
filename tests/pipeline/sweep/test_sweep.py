"""Sweeps that are interrupted, killed or starved, against an unbroken one. These use real processes."""

import contextlib
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import distributed
import pandas as pd
import psutil
import pytest

from forkcal.pipeline import calibrate
from forkcal.pipeline.common.workers import follow_parent
from forkcal.pipeline.sweep import jobs

SWEEP = [
    "design=sobol",
    "design.points=40",
    "design.laws=[]",
    "design.rho=[0.3,0.6]",
    "design.scv=[0.5,2]",
    "design.k=[4,16]",
    "simulation.typical_tasks=3e7",
    "simulation.quantiles=[0.99]",
    "stages=[design,simulate]",
]
COMMAND = [str(Path(sys.executable).with_name("forkcal")), "calibrate", *SWEEP, "out=run"]


def results(folder):
    return pd.read_parquet(Path(folder, "simulations.parquet")).drop(columns="seconds")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return results(calibrate([*SWEEP, "executor.workers=1", f"out={tmp_path_factory.mktemp('unbroken')}"]))


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextlib.contextmanager
def started(*overrides):
    """A sweep in a process group of its own."""
    process = subprocess.Popen(
        [*COMMAND, *overrides],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


@contextlib.contextmanager
def midway(*overrides):
    """The same, once it has stored some points."""
    log = Path("run/cache.sqlite-wal")
    with started(*overrides) as process:
        wait_for(lambda: process.poll() is not None or (log.exists() and log.stat().st_size > 50_000))
        assert process.poll() is None, process.stderr.read()
        yield process


def workers_of(process):
    return [child for child in psutil.Process(process.pid).children() if "LokyProcess" in " ".join(child.cmdline())]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_resumes(forkcal, unbroken):
    assert not Path("run/simulations.parquet").exists()
    ran = forkcal("calibrate", *SWEEP, "out=run", "executor.workers=1")
    assert "; 0 are already stored" not in ran.err
    assert results("run").equals(unbroken)


def test_kill_9(forkcal, unbroken):
    with midway("executor.workers=2") as process:
        workers = workers_of(process)
        assert len(workers) == 2
        process.kill()
        wait_for(lambda: all(map(has_ended, workers)))
    assert_resumes(forkcal, unbroken)


def test_ctrl_c(forkcal, unbroken):
    with midway("executor.workers=2") as process:
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=60)[1]
    assert (process.returncode, "Traceback" in errors, "resumes" in errors) == (130, False, True), errors
    assert_resumes(forkcal, unbroken)


def test_a_dead_worker_does_not_end_the_sweep(unbroken):
    with midway("executor.workers=2") as process:
        workers_of(process)[0].kill()
        errors = process.communicate(timeout=180)[1]
    assert (process.returncode, "A worker died" in errors) == (0, True)
    assert results("run").equals(unbroken)


def test_a_full_disk(forkcal, unbroken):
    def limit_files():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    done = subprocess.run([*COMMAND, "executor.workers=1"], capture_output=True, text=True, preexec_fn=limit_files)
    assert (done.returncode, "free some disk space" in done.stderr) == (2, True)
    assert_resumes(forkcal, unbroken)


def test_one_failing_point_is_reported_and_tried_again_later(forkcal, monkeypatch):
    real, seen = jobs.simulate, []

    def failing_once(*arguments, **options):
        seen.append(1)
        if len(seen) == 2:
            raise MemoryError("no room")
        return real(*arguments, **options)

    monkeypatch.setattr(jobs, "simulate", failing_once)
    arguments = ("calibrate", *SWEEP, "design.points=3", "out=run", "executor.workers=1")
    assert "failed, and is left out: MemoryError: no room" in forkcal(*arguments).err
    assert results("run").drop_duplicates("run")["mean"].isna().sum() == 1
    assert "Simulating 1 points; 2 are" in forkcal(*arguments).err


def test_a_worker_ends_with_its_parent_even_if_it_is_never_handed_on():
    """As on Windows, where an orphan keeps its parent's number."""
    parent = subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE)
    code = f"import os, time, {follow_parent.__module__} as module; os.getppid = lambda: {parent.pid}; "
    code += f"module.follow_parent({parent.pid}); print(flush=True); time.sleep(100)"
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as worker:
        assert worker.stdout.readline() and worker.poll() is None
        parent.communicate(b"\n")
        assert worker.wait(30) == 1


@pytest.fixture
def cluster():
    with distributed.LocalCluster(
        n_workers=0, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    ) as local:
        yield local


def on(cluster):
    return "executor=dask", f"executor.address={cluster.scheduler_address}"


def tasks_done(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def test_a_cluster_that_starts_empty_is_used_as_it_grows_and_outlives_a_worker(unbroken, cluster):
    with distributed.Client(cluster, set_as_default=False) as client, started(*on(cluster)) as process:
        wait_for(lambda: cluster.scheduler.tasks)
        cluster.scale(1)
        client.wait_for_workers(1)
        wait_for(lambda: sum(tasks_done(client).values()))
        [(first, pid)] = client.run(os.getpid).items()
        os.kill(pid, signal.SIGSTOP)  # or it could finish before the second one has started
        cluster.scale(2)
        wait_for(
            lambda: any(
                address != first and each.nbytes + len(each.processing)
                for address, each in cluster.scheduler.workers.items()
            )
        )
        os.kill(pid, signal.SIGKILL)
        errors = process.communicate(timeout=180)[1]
        assert process.returncode == 0 and "has no workers" in errors, errors
        assert sum(tasks_done(client).values()) > 20
    assert results("run").equals(unbroken)


def test_one_worker_does_every_point_until_it_has_another_version(forkcal, unbroken, cluster):
    cluster.scale(1)
    with distributed.Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(1)
        assert forkcal("calibrate", *SWEEP, "design.points=3", "out=run", *on(cluster)).status == 0
        assert list(tasks_done(client).values()) == [3]
        client.run(exec, f"import {jobs.__name__} as module; module.ENGINE_VERSION = 0; module.version.cache_clear()")
        assert forkcal("calibrate", *SWEEP, *on(cluster)).refused("(engine 0)", "same version")
    assert results("run").equals(unbroken.head(len(results("run"))))


def test_a_cluster_that_stays_empty_or_is_lost_gets_one_sentence(forkcal, cluster):
    assert forkcal("calibrate", *SWEEP, *on(cluster), "executor.wait_seconds=0").refused("no workers for 0 s")
    wait_for(lambda: not cluster.scheduler.tasks)
    with started(*on(cluster)) as process:
        wait_for(lambda: cluster.scheduler.tasks)
        cluster.close()
        errors = process.communicate(timeout=120)[1]
    assert process.returncode == 2 and "Traceback" not in errors and "was lost" in errors, errors


def test_a_local_cluster_keeps_off_port_8787_and_takes_ctrl_c_quietly(forkcal, unbroken):
    with midway("executor=dask", "executor.workers=1") as process:
        listening = [each.laddr for each in psutil.Process(process.pid).net_connections() if each.status == "LISTEN"]
        assert listening and all(ip == "127.0.0.1" and port != 8787 for ip, port in listening)
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=60)[1]
    assert (process.returncode, "Traceback" in errors) == (130, False)
    assert_resumes(forkcal, unbroken)
