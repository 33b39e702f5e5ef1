"""Whether a slowdown comes from shared cores, or is contention. A model has only one, so that none counts twice."""

import numpy as np

from ....models.systems.job_tables import JobTable
from .neighbours import Neighbours, logs_by_server

# Cores may leave this share of the whole jobs' slowing unexplained.
MOST_LEFT = 0.25
# They are a cause and contention only a curve, so they win where the two differ by less than this slowing.
ALIKE = 0.005


def cores_explain(logged: JobTable, by_cores: JobTable, by_contention: JobTable, neighbours: Neighbours) -> bool:
    """Each of the last two has that slowdown undone. Contention is wrong where some servers slow and others do not."""
    before, after = (
        np.log(each.lone_times((1.0,) * len(each.names)) + 1e-3 * logged.time.mean()) for each in (logged, by_cores)
    )
    is_left = neighbours.score(after) > neighbours.reach
    if is_left and neighbours.slowing(after) > MOST_LEFT * neighbours.slowing(before):
        return False
    return _slowing_left(by_cores, logged, neighbours) <= _slowing_left(by_contention, logged, neighbours) + ALIKE


def _slowing_left(jobs: JobTable, logged: JobTable, neighbours: Neighbours) -> float:
    """The root mean square over the servers, weighted by their logged times."""
    squares = sum(logged.work[server] * neighbours.slowing(logs) ** 2 for server, logs in logs_by_server(jobs))
    return float(np.sqrt(squares / logged.work.sum()))
