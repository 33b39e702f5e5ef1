"""The simulate stage: from a design to a table of results, simulating only what is not yet stored."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
import pandas as pd

from ...models.common.checks import quantile_label
from ...models.common.errors import InputError
from ...models.systems.fork_join import ForkJoin
from ..common.progress import working
from ..common.terminal import duration_text, note, warn
from ..common.workers import worker_count
from ..config.schema import Config
from ..engine.simulation import ENGINE_VERSION, simulate
from . import executors
from .cache import Cache
from .jobs import Job, Result, jobs_for

# From this version on, the engines differ in their random numbers alone.
FIRST_SOUND_ENGINE = 3
SHOWN_FAILURES = 5


def simulate_design(design: pd.DataFrame, config: Config, cache: Cache) -> pd.DataFrame:
    """The design with each row's results. A failed point keeps its row, with its ``error`` and no mean."""
    jobs = jobs_for(design, config.simulation, config.seed)
    results = _stored(jobs, cache)
    waiting = {job.key: job for job in jobs if job.key not in results}
    note(f"Simulating {len(waiting):,} points; {len(results):,} are already stored.")
    if waiting:
        todo = list(waiting.values())
        with executors.started(config.executor) as perform, _progress(todo) as advance, closing(perform(todo)) as done:
            for key, result in done:
                if "error" not in result:
                    cache.store(key, result)
                results[key] = result
                advance(waiting[key])
    failures = [(job.run, results[job.key]["error"]) for job in jobs if "error" in results[job.key]]
    if len(failures) == len(jobs):
        raise InputError(f"Every point failed; the first said {failures[0][1]}")
    warn(*(f"Point {run} failed, and is left out: {error}" for run, error in failures[:SHOWN_FAILURES]))
    if len(failures) > SHOWN_FAILURES:
        warn(
            f"{len(failures) - SHOWN_FAILURES:,} more points failed; "
            "the error column of simulations.parquet has them all."
        )
    return design.merge(_results_table(jobs, results), on=["run", "k"], how="left", validate="many_to_one")


def _stored(jobs: Sequence[Job], cache: Cache) -> dict[str, Result]:
    """The results already in the cache, by each job's key; an earlier engine's count too."""
    results = cache.fetch(job.key for job in jobs)
    earlier: dict[str, Result] = {}
    for version in reversed(range(1, ENGINE_VERSION)):
        keys = {job.key_for(version): job.key for job in jobs if job.key not in results}
        found = {keys[key]: result for key, result in cache.fetch(keys).items()}
        results |= found
        earlier |= found if version < FIRST_SOUND_ENGINE else {}
    if earlier:
        warn(
            f"{len(earlier):,} stored points come from an earlier engine, whose far quantiles are noisier, and may be "
            f"too low. To simulate them again, delete {cache.path}."
        )
    return results


def forecast(design: pd.DataFrame, config: Config, cache: Cache) -> str:
    """What the design would cost on this machine, from the engine's forecast and a short timed run."""
    jobs = jobs_for(design, config.simulation, config.seed)
    stored = _stored(jobs, cache)
    costs = [job.likely_cost for job in jobs if job.key not in stored]
    adaptive = config.design.adaptive
    tasks = sum(costs) + (adaptive.budget_tasks if adaptive.rounds else 0)
    probe = ForkJoin.from_moments(16, 0.7, 2)
    simulate(probe, None, max_tasks=10**5)
    start = time.perf_counter()
    seconds_per_task = 1 / simulate(probe, None, max_tasks=10**8).tasks * (time.perf_counter() - start)
    workers = worker_count(config.executor.workers)
    seconds = max(tasks / workers, *costs, 0) * seconds_per_task
    return (
        f"{len(jobs):,} points ({len(design):,} rows), of which {len(stored):,} are already stored.\n"
        f"About {tasks:.1e} tasks to simulate: roughly {duration_text(seconds)} on {workers} workers, "
        "within a factor of three, and not counting the fit."
    )


@contextmanager
def _progress(jobs: Sequence[Job]) -> Iterator[Any]:
    """Weighted by expected cost, so that the time remaining holds though the costliest come first."""
    total = sum(job.likely_cost for job in jobs)
    costs: list[float] = []
    began = time.monotonic()

    def status() -> str:
        if not (spent := sum(costs)):
            return "Waiting for the first point; on first use, the simulator is compiled before it"
        remaining = (time.monotonic() - began) * (total / spent - 1)
        return f"{len(costs):,}/{len(jobs):,} points, {spent / total:.0%}, about {duration_text(remaining)} remaining"

    with working(status):
        yield lambda job: costs.append(job.likely_cost)


def _results_table(jobs: Sequence[Job], results: dict[str, Result]) -> pd.DataFrame:
    labels = [quantile_label(level) for level in jobs[0].levels]
    rows = []
    for job in jobs:
        result = results[job.key]
        shared = {"run": job.run, "seed": job.seed, "precision": job.precision, "error": result.get("error", "")}
        shared |= {"tasks": result.get("tasks", 0), "seconds": result.get("seconds", 0.0)}
        if "error" in result:
            rows += [{"k": k, "converged": False, "warnings": "", **shared} for k in job.ks]
        for row in result.get("rows", ()):
            plain = {key: value for key, value in row.items() if "quantile" not in key and key != "outcomes"}
            values = zip(
                labels + [f"{label}_stderr" for label in labels], row["quantiles"] + row["quantile_stderr"], strict=True
            )
            rows.append(plain | dict(values) | row.get("outcomes", {}) | shared)
    table = pd.DataFrame(rows)
    for name in table:
        # Digits far below the noise would only make the file larger.
        bits = 26 if name == "mean" else 16 if name in labels else 8 if name.endswith(("stderr", "seconds")) else None
        if bits:
            table[name] = _rounded(table[name].to_numpy(float), bits)
    return table


def _rounded(values: np.ndarray, bits: int) -> np.ndarray:
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2**bits) / 2**bits, exponent)
