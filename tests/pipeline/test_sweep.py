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
from forkcal.pipeline.sweep import executors, jobs

SWEEP = [
    "design=sobol",
    "design.points=40",
    "design.laws=[]",
    "design.rho=[0.3,0.6]",
    "design.scv=[0.5,2]",
    "simulation.typical_tasks=1e8",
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
def midway(*overrides):
    """A sweep in a process group of its own, once it has stored some points."""
    process = subprocess.Popen(
        [*COMMAND, *overrides],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    log = Path("run/cache.sqlite-wal")
    try:
        wait_for(lambda: process.poll() is not None or (log.exists() and log.stat().st_size > 50_000))
        assert process.poll() is None, process.stderr.read()
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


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
    assert (process.returncode, "Traceback" in errors, "resumes" in errors) == (130, False, True)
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


def test_a_damaged_cache_is_set_aside(forkcal):
    Path("run").mkdir()
    Path("run/cache.sqlite").write_bytes(b"half a file" * 999)
    assert "is damaged" in forkcal("calibrate", *SWEEP, "design.points=1", "out=run", "executor.workers=1").err
    assert results("run")["mean"].notna().all()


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


@contextlib.contextmanager
def cluster(workers):
    with (
        distributed.LocalCluster(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


def test_a_killed_dask_worker_changes_nothing(unbroken):
    with cluster(2) as client, midway("executor=dask", f"executor.address={client.scheduler.address}") as process:
        os.kill(next(iter(client.run(os.getpid).values())), signal.SIGKILL)
        errors = process.communicate(timeout=180)[1]
    assert process.returncode == 0, errors
    assert results("run").equals(unbroken)


def test_dask_starts_a_local_cluster(unbroken):
    subprocess.run(
        [*COMMAND, "design.points=3", "executor=dask", "executor.workers=1"], check=True, capture_output=True
    )
    assert results("run").equals(unbroken.head(12))


def test_a_worker_of_another_version_is_refused(forkcal):
    with cluster(1) as client:
        client.run(
            exec, f"import {executors.__name__} as module; module.ENGINE_VERSION = 0; module.version.cache_clear()"
        )
        ran = forkcal("calibrate", *SWEEP, "executor=dask", f"executor.address={client.scheduler.address}")
    assert ran.refused("(engine 0)", "same version")
