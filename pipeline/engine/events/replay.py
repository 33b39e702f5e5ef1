"""A workload's jobs, run once through given arrivals."""

import dataclasses

import numpy as np

from ....models.common.arrays import Array
from ....models.distributions.families import Empirical
from ....models.systems.job_tables import NO_SERVER
from ....models.systems.workloads import Workload
from ..counting import Counting
from ..jit.events.description import NONE
from .kinds.workload import WorkloadLayout
from .lanes import Events, Strand


def replayed(workload: Workload, arrivals: Array, first_job: int = 0) -> Array:
    """For each of the rising ``arrivals``, how long its job takes to start and to end."""
    # The last gap outlasts all the work, so the arrivals do not come round again; and it makes the load light.
    size = max(workload.lone_time.values.max(), *workload.works.values()) * len(arrivals)
    gaps = np.r_[np.diff(arrivals), 1e3 * size * (1 + workload.contention * len(arrivals))]
    layout = WorkloadLayout(dataclasses.replace(workload, arrival=Empirical(gaps)), replay=True)
    events, counting, jobs, rng = Events(layout), Counting(layout, (), ()), layout.jobs, np.random.default_rng(0)
    entries = (first_job + np.arange(len(arrivals))) % len(jobs)
    lane = events.new_lane(rng, spans=2 * int(np.sum(1 + jobs.sizes[entries])) + 8)
    lane.clock["position"], lane.clock["entry"] = -1, entries[0] - 1
    lane.clock["span_stride"] = 1
    events.run(lane, Strand(events, rng, counting.new_histogram(), True).tally(0, counting.idle), len(arrivals))

    spans = lane.spans[: lane.clock["spans"].item()]
    of_jobs, requests = spans[spans["call"] == NONE], spans[spans["call"] != NONE]
    waits, times = np.full(len(arrivals), np.inf), np.zeros(len(arrivals))
    np.minimum.at(waits, requests["job"], requests["started"] - requests["arrived"])
    times[of_jobs["job"]] = of_jobs["ended"] - of_jobs["arrived"]
    starts_at_once = (jobs.needs == 0) & (jobs.server != NO_SERVER) & ~layout.is_limited[jobs.server]
    waits[np.isinf(waits) | (np.bincount(jobs.job, starts_at_once)[entries] > 0)] = 0
    return np.c_[waits, times] * layout.unit
