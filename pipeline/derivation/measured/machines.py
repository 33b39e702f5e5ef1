"""Which servers compute, which of those share a machine, and its cores.

With n tasks running on c cores, each has min(1, c / n) of one, and its work is the integral of that over its stay.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from ....models.common import checks
from ....models.common.arrays import Array
from ....models.systems.job_tables import JobTable
from ..logs.job_graphs import LoggedJobs
from .neighbours import Neighbours, first_below, job_logs, logs_by_server

# A server computes if the load adds this share to its times.
LEAST_SLOWING = 0.02
# A machine is kept if sharing its cores adds this share of the response time to a job's tasks.
LEAST_ADDED = 0.01
# Two share a machine if each is slowed by the other's tasks, by this many standard errors.
SHARING_ERRORS = 2.5
MOST_COMPARED_SERVERS, MOST_COMPARED_TASKS = 60, 20_000
# A task's time off the cores is sought up to this many times its server's shortest usual task.
MOST_OFF_CORES = 1.5
UNNAMED = "box"


class Cores(NamedTuple):
    """A number of cores, and the mean work that the tasks have under it, over that under the model's."""

    number: float
    factor: float = 1.0


@dataclass(frozen=True)
class Machine:
    """``others`` end the 95% interval of its ``cores``. ``off_cores`` is for a known number that is too low."""

    servers: tuple[str, ...]
    cores: float
    others: tuple[Cores, ...] = ()
    is_known: bool = False
    off_cores: float = 0.0

    def drawn(self, rng: np.random.Generator) -> Cores:
        """A number that the log leaves as likely."""
        trials = sorted([Cores(self.cores), *self.others])
        score, trials = rng.standard_normal(), [trials[0], Cores(self.cores), trials[-1]]
        return Cores(*(float(np.interp(score, [-1.96, 0, 1.96], each)) for each in np.array(trials).T))


class _Sharing:
    """The tasks of some servers, as they would share one machine."""

    def __init__(self, jobs: LoggedJobs, servers: Sequence[str], off_cores: float = 0.0) -> None:
        table = self.table = jobs.table
        self.tasks = np.flatnonzero(np.isin(table.server, [table.names.index(name) for name in servers]))
        (start, end), server = jobs.moments[2:, self.tasks], table.server[self.tasks]
        self.pauses = np.zeros(len(self.tasks))
        for own in (server == each for each in np.unique(server) if off_cores):
            self.pauses[own] = np.minimum(off_cores * np.quantile((end - start)[own], 0.1), 0.95 * (end - start)[own])
        moments = np.r_[start + self.pauses, end]
        order = np.argsort(moments, kind="stable")
        self.running = np.maximum(np.cumsum(np.where(order < len(start), 1, -1))[:-1], 1)
        self.steps, self.places = np.diff(moments[order]), np.argsort(order).reshape(2, -1)

    def work(self, cores: float) -> Array:
        clock = np.r_[0, np.cumsum(self.steps * np.minimum(1, cores / self.running))]
        return clock[self.places[1]] - clock[self.places[0]]

    def logs(self, cores: float) -> Array:
        return job_logs(self.table, self.tasks, self.work(cores) + self.pauses)


def machines_of(
    jobs: LoggedJobs, neighbours: Neighbours, placed: Mapping[str, str], known: Mapping[str, float]
) -> dict[str, Machine]:
    """``placed`` has the machines that the log names, by server; and ``known`` the cores of machines or of servers."""
    table = jobs.table
    names = [name for name, work in zip(table.names, table.work, strict=True) if work]
    if unknown := known.keys() - {*names, *placed.values()}:
        raise checks.unknown("machine or server in --cores:", min(unknown), [*dict.fromkeys(placed.values()), *names])
    computing = _computing(jobs, neighbours) if neighbours.can_tell else []
    groups: dict[str, list[str]] = {}
    for name in (name for name in names if name in placed):
        groups.setdefault(placed[name], []).append(name)
    for name, servers in groups.items():
        # A light log may not show which of them compute.
        is_known = not known.keys().isdisjoint([name, *servers])
        groups[name] = [each for each in servers if each in computing or each in known] or servers * is_known
    unplaced = [name for name in names if name not in placed and (name in computing or name in known)]
    for servers in _sharing_groups(jobs, unplaced):
        given = [name for name in servers if name in known]
        for own in [[name] for name in servers] if len(given) > 1 else [servers]:
            name = own[0] if len(own) == 1 else UNNAMED
            groups[
                next(each for each in (name, *(f"{name}{n + 2}" for n in range(len(groups)))) if each not in groups)
            ] = own
    found = {}
    for name, servers in groups.items():
        cores = next((known[each] for each in (name, *servers) if each in known), None)
        if servers:
            found[name] = (
                _fitted(jobs, neighbours, servers) if cores is None else _known(jobs, neighbours, servers, cores)
            )
    return {name: each for name, each in found.items() if each.is_known or _matters(jobs, each, neighbours.mean_time)}


def _matters(jobs: LoggedJobs, machine: Machine, response: float) -> bool:
    sharing = _Sharing(jobs, machine.servers)
    return float(np.sum(sharing.work(np.inf) - sharing.work(machine.cores))) >= LEAST_ADDED * response * len(jobs.table)


def refitted(machines: Mapping[str, Machine], jobs: LoggedJobs, neighbours: Neighbours) -> dict[str, Machine]:
    """With the cores that these jobs alone give, where those were not known."""
    used = {name for name, work in zip(jobs.table.names, jobs.table.work, strict=True) if work}
    return {
        name: each if each.is_known or not neighbours.can_tell else _fitted(jobs, neighbours, each.servers)
        for name, each in machines.items()
        if used & set(each.servers)
    }


def _computing(jobs: LoggedJobs, neighbours: Neighbours) -> list[str]:
    return [
        jobs.table.names[server]
        for server, logs in logs_by_server(jobs.table)
        if neighbours.score(logs) > neighbours.found and neighbours.slowing(logs) >= LEAST_SLOWING
    ]


def _sharing_groups(jobs: LoggedJobs, names: Sequence[str]) -> list[list[str]]:
    """By a regression of each server's times on how many tasks of each were running as they started."""
    if not 1 < len(names) <= MOST_COMPARED_SERVERS:
        return [[name] for name in names]
    table = jobs.table
    stays = [jobs.moments[2:, (table.server == table.names.index(name)) & (table.time > 0)] for name in names]
    edges = [np.sort(each, axis=1) for each in stays]
    errors = np.zeros((len(names), len(names)))
    for row, own in enumerate(stays):
        start, end = own[:, :: own.shape[1] // MOST_COMPARED_TASKS + 1]
        running = np.array(
            [np.searchsorted(starts, start) - np.searchsorted(ends, start, "right") for starts, ends in edges]
        )
        running = running.T - running.mean(axis=1)
        logs = np.log(end - start + 1e-3 * np.mean(end - start))
        inverse = np.linalg.pinv(running.T @ running)
        slopes = inverse @ (running.T @ logs)
        errors[row] = slopes / np.sqrt(np.maximum(np.var(logs - running @ slopes) * np.diag(inverse), 1e-300))
    labels = csgraph.connected_components(np.minimum(errors, errors.T) > SHARING_ERRORS, directed=False)[1]
    return [[name for name, label in zip(names, labels, strict=True) if label == each] for each in np.unique(labels)]


def _fitted(jobs: LoggedJobs, neighbours: Neighbours, servers: Sequence[str]) -> Machine:
    """Under one core, all the work is only scaled alike, so the search starts there."""
    sharing = _Sharing(jobs, servers)
    score = functools.cache(lambda further: -neighbours.score(sharing.logs(1 + further)))
    levels, most = (neighbours.reach, 0, -neighbours.reach), float(sharing.running.max())
    low, cores, high = (float(f"{1 + first_below(score, level, 0.5, most):.3g}") for level in levels)
    cores = round(cores) if low <= round(cores) <= high else cores
    work = sharing.work(cores).sum()
    others = (Cores(each, round(float(sharing.work(each).sum() / work), 3)) for each in (low, high) if each != cores)
    return Machine(tuple(servers), float(cores), tuple(others))


def _known(jobs: LoggedJobs, neighbours: Neighbours, servers: Sequence[str], cores: float) -> Machine:
    """A span also has some time off the cores, such as that on the network."""
    score = functools.cache(lambda off_cores: -neighbours.score(_Sharing(jobs, servers, off_cores).logs(cores)))
    is_too_few = neighbours.can_tell and score(0.0) > neighbours.reach
    return Machine(tuple(servers), cores, (), True, first_below(score, 0, 0.3, MOST_OFF_CORES) if is_too_few else 0.0)


def lone_jobs(jobs: LoggedJobs, machines: Mapping[str, Machine]) -> JobTable:
    """With the sharing undone. Time off the cores becomes a delay."""
    time, delay = jobs.table.time.copy(), jobs.table.delay.copy()
    for machine in machines.values():
        sharing = _Sharing(jobs, machine.servers, machine.off_cores)
        time[sharing.tasks] = sharing.work(machine.cores)
        delay[sharing.tasks] += sharing.pauses
    return jobs.table.with_times(time, delay)
