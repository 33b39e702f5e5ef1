"""Where the time goes: each server's share of the jobs' critical paths, as they were logged."""

import math

import numpy as np
import pandas as pd

from .job_graphs import LoggedJobs

BETWEEN = "(between tasks)"
SLOWEST = 0.01


def critical_shares(jobs: LoggedJobs, is_chosen: np.ndarray) -> pd.DataFrame:
    """For the middle half of the chosen jobs, and for the slowest. A wait for a slot counts as its server's time."""
    table = jobs.table
    at_server = jobs.moments[3] - jobs.moments[1]
    path = table.critical(jobs.lags + at_server)
    times = np.bincount(table.job[path], (jobs.lags + at_server)[path])
    ranked = np.flatnonzero(is_chosen)[np.argsort(times[is_chosen], kind="stable")]
    groups = {
        "typical": ranked[len(ranked) // 4 : -(len(ranked) // 4) or None],
        "slowest": ranked[-math.ceil(SLOWEST * len(ranked)) :],
    }
    columns = {}
    for name, group in groups.items():
        tasks = path[np.isin(table.job[path], group)]
        spent = np.bincount(table.server[tasks] + 1, at_server[tasks], len(table.names) + 1)
        spent[0] += jobs.lags[tasks].sum()
        columns[name] = spent / (spent.sum() or 1)
    shares = pd.DataFrame(columns, index=pd.Index([BETWEEN, *table.names], name="server"))
    return shares[shares.any(axis=1)].sort_values("typical", ascending=False, kind="stable")
