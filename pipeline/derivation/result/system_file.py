"""A model as a short YAML file with comments, and the tables that it points to."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ....models.common.arrays import Array
from ....models.common.checks import first_few, printable
from ....models.systems.evidence import Evidence
from ....models.systems.job_tables import JobTable
from ....models.systems.keys import UNLIMITED
from ...fitted_systems.data_tables import column_name
from ...fitted_systems.findings import counted
from ...fitted_systems.yaml_lines import Line, commented, evidence_lines, spelled_rate
from ..judging.replays import Model
from ..logs.slots import Slots
from ..measured.measured_jobs import MeasuredJobs
from ..regular.models import Graph, Parallel
from .arrivals import Arrivals

# Each station reads its file anew, so a large network's columns are spread over several.
STATIONS_IN_A_FILE = 16
MOST_LISTED = 12


@dataclass
class SystemFile:
    """``prefix`` starts the name of each of the ``tables``, which describing the model collects."""

    model: Model
    arrivals: Arrivals
    evidence: Evidence
    unit: str | None
    prefix: str
    tables: dict[str, Array | JobTable] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.lines, model = list(self._head()), self.model
        self.sections: dict[str, list[Line]] = {}
        if isinstance(model, Parallel):
            self.lines += self._parallel(model)
        elif isinstance(model, Graph):
            self.sections["stations"] = list(self._stations(model))
        else:
            self.lines += self._measured(model)
            if model.machines:
                self.sections["machines"] = list(self._machines(model))
            self.sections["servers"] = list(self._servers(model))
        self.sections["evidence"] = evidence_lines(self.evidence, self.unit)

    def mapping(self) -> dict[str, Any]:
        sections = {name: {line.key: line.value for line in lines} for name, lines in self.sections.items()}
        return {line.key: line.value for line in self.lines} | sections

    def text(self) -> str:
        return commented(self.lines, self.sections)

    def _table(self, name: str, times: Array) -> str:
        self.tables[f"{self.prefix}.{name}.csv"] = times
        return f"{self.prefix}.{name}.csv"

    def _head(self) -> Iterator[Line]:
        arrivals = self.arrivals
        if self.unit:
            yield Line("unit", self.unit)
        rate = {"rate": spelled_rate(arrivals.rate, self.unit)}
        if arrivals.stand_in_load:
            yield Line("rho", arrivals.stand_in_load, "The log's own rate overloads the model, so this sets the rate.")
            rate = {}
        if arrivals.gaps is None:
            yield Line(
                "arrival", {"family": "exponential"} | rate, "Poisson arrivals. Try others with --rate or --rho."
            )
        else:
            law = {"file": self._table("arrivals", arrivals.gaps[:, None]), "durations": True} | rate
            law |= {"shuffle": False} if arrivals.keeps_order else {}
            yield Line("arrival", law, "The logged gaps between jobs, scaled to the rate. Try --rate or --rho.")

    def _parallel(self, model: Parallel) -> Iterator[Line]:
        servers = first_few(list(map(printable, model.servers)), MOST_LISTED)
        if model.pool > model.k:
            yield Line("k", model.k, "The tasks of a job.")
            yield Line("pool", model.pool, f"The servers, of which each job picks k at random: {servers}")
        else:
            yield Line("k", model.k, f"A job has a task on each server: {servers}")
        is_joint, jobs = model.correlation is None, counted(len(model.times), "job")
        law = {"family": "joint" if is_joint else "pooled", "file": self._table("jobs", model.times), "durations": True}
        comment = f"The task times of {jobs}, " + ("drawn a whole job at a time." if is_joint else "as one law.")
        if model.delays is not None:
            law["delays"] = self._table("delays", model.delays)
            comment += " The delays are what each task spent outside its server."
        yield Line("service", law, comment)
        yield Line(
            "concurrency", model.slots.concurrency, f"The tasks that a server runs at once.{_caveat(model.slots)}"
        )
        if model.wait_for < model.k:
            yield Line("wait_for", model.wait_for, "A job ends when this many of its tasks have.")
        if model.correlation:
            yield Line("correlation", model.correlation, "The rank correlation between two tasks of a job.")
        if model.slowdown:
            yield Line("slowdown", list(model.slowdown), "Factors on the times of the first servers.")

    def _measured(self, model: MeasuredJobs) -> Iterator[Line]:
        self.tables[name := f"{self.prefix}.jobs.parquet"] = model.jobs
        yield Line("jobs", name, f"{counted(len(model.jobs), 'job')}, as long as each would take alone.")
        if model.machines:
            return
        yield Line(
            "contention", model.contention.value, "Each further job in flight makes tasks take this share longer."
        )

    def _machines(self, model: MeasuredJobs) -> Iterator[Line]:
        for name, machine in model.machines.items():
            comment = "" if machine.is_known else "As many as its tasks' slowing shows, which may be more than it has."
            yield Line(name, {"cores": machine.cores}, comment)

    def _servers(self, model: MeasuredJobs) -> Iterator[Line]:
        for name, server in model.servers.items():
            keys = {"host": server.host} if server.host else {"concurrency": server.concurrency}
            keys |= {"machine": server.machine} if server.machine else {}
            factor = {"factor": 1} if name in model.jobs.names else {}
            is_bound = not server.host and server.concurrency != UNLIMITED
            yield Line(name, keys | factor, _caveat(model.slots[name]).strip() if is_bound else "")

    def _stations(self, model: Graph) -> Iterator[Line]:
        for place, stage in enumerate(model.stages):
            part, column = divmod(place, STATIONS_IN_A_FILE)
            times = model.times[:, part * STATIONS_IN_A_FILE :][:, :STATIONS_IN_A_FILE]
            file = self._table(f"jobs{part + 1}" if part else "jobs", times)
            entry: dict[str, Any] = {"after": [model.stages[each].name for each in stage.after]} if stage.after else {}
            entry["concurrency"] = stage.slots.concurrency
            entry["service"] = {"file": file, "column": column_name(column), "durations": True}
            comment = _caveat(stage.slots) if stage.is_server else "Time that passed outside any task."
            yield Line(stage.name, entry, comment.strip())


def _caveat(slots: Slots) -> str:
    if slots.is_certain or slots.concurrency == UNLIMITED:
        return ""
    return " No task queued, so the concurrency may be higher."
