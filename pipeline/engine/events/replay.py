"""A workload's jobs, run once through given arrivals."""

import dataclasses

import numpy as np

from ....models.common.arrays import Array
from ....models.distributions.families import Empirical
from ....models.systems.workloads import Workload
from ..counting import Counting
from .lanes import Events
from .workloads import WorkloadLayout


def replayed(workload: Workload, arrivals: Array, first_job: int = 0) -> Array:
    """For each of the rising ``arrivals``, how long its job takes to start and to end."""
    # The last gap outlasts all the work, so the arrivals do not come round again; and it makes the load light.
    size = max(workload.lone_time.values.max(), *workload.works.values()) * len(arrivals)
    gaps = np.r_[np.diff(arrivals), 1e3 * size * (1 + workload.contention * len(arrivals))]
    layout = WorkloadLayout(dataclasses.replace(workload, arrival=Empirical(gaps)), replay=True)
    events, counting, responses = Events(layout), Counting(layout, (), ()), np.zeros((len(arrivals), 2))
    runner = events.runner(np.random.default_rng(0), counting.new_histogram(), np.zeros(0))
    [lane] = runner.lanes
    lane.clock["position"], lane.clock["next_row"] = -1, first_job % len(workload.jobs)
    events.run(lane, runner.tally(0, counting.idle, responses), len(arrivals))
    return responses * layout.unit
