"""A ``ForkJoin`` for the event kernel: a job is one call, to a server with a shard for each task, or to a pool."""

from typing import Any

import numpy as np

from .....models.distributions.joint import Joint
from .....models.queueing.tails import tabulate
from .....models.systems.fork_join import ForkJoin
from .....models.systems.keys import ADAPTIVE_BALANCES, RANDOM, ROUND_ROBIN, SHARED_QUEUE, slots_of
from ...jit import copula
from ...jit.events.description import CALL, ROW, SCORE, TRAVEL, WORK
from ...layout import unqueued_law
from ...timescales import Flow
from ..builder import Builder, ServerRow
from ..layout import EventLayout

# Servers of more kinds than this share one row of the table of servers.
MOST_ROWS = 64


class ParallelLayout(EventLayout):
    system: ForkJoin
    handles = (
        *("concurrency", "wait_for", "cancel", "correlation", "slowdown", "pool", "joint", "delays"),
        *("replicas", "balance", "hedge_after", "timeout", "cores", "contention", "clients"),
    )

    def lower(self, builder: Builder) -> None:
        system = self.system
        balance = system.balance if system.has_spare_servers else RANDOM
        shards, replicas = (1, system.pool) if system.has_pool else (system.k, system.replicas)
        kinds = self._add_rows(builder)
        is_shared = "cores" in system.extras or "concurrency" in builder.capacities
        cores = builder.shared_cores(
            builder.in_service(system.cores if is_shared else None, "cores"), self.size, 1 + kinds
        )
        slots, serving = (
            builder.in_service(slots_of(system.concurrency), "concurrency"),
            builder.in_service(None, "pool", "replicas"),
        )
        server = builder.server(
            slots, shards, replicas, balance, serving, factor=system.factors, kind=kinds, cores=cores
        )
        call = builder.call(
            system.timeout,
            system.hedge_after,
            **server,
            fan_out=system.k // shards,
            parts=system.k,
            wait_for=system.wait_for,
            is_spread=system.has_pool and balance != SHARED_QUEUE and system.k > 1,
            cancels=system.cancels,
            longest=self._longest_task() / self.unit,
        )
        builder.entries.add(step=builder.steps.add(kind=CALL, call=call, body=self._add_task(builder)))
        if self.local_rate and system.local:
            law = system.service.pooled if isinstance(system.service, Joint) else system.service
            task = builder.timed(WORK, system.local.service or law, is_control=False)
            call = builder.call(first_instance=server["first_instance"], parts=self.size)
            builder.local_step = builder.steps.add(kind=CALL, call=call, body=task)
            builder.local_rates = np.array([station.local_rate for station in self.stations])

    @staticmethod
    def hides_capacity(system: ForkJoin) -> bool:
        is_uneven = system.balance in ADAPTIVE_BALANCES and len(system.server_counts) > 1
        return system.hedge_after is not None or is_uneven or (system.cancel and system.wait_for < system.k)

    def _add_rows(self, builder: Builder) -> np.ndarray:
        """Returns each server's row."""
        groups = list(self.servers.values()) if len(self.servers) <= MOST_ROWS else [list(range(self.size))]
        kinds, system = np.zeros(self.size, int), self.system
        for row, places in enumerate(groups):
            kinds[places], count = row, len(places)
            name = f"server {places[0] + 1}" + f" and {count - 1:,} like it" * (count > 1)
            name = name if len(groups) > 1 else "servers"
            cores = count * system.cores if system.cores and "cores" in system.extras else np.inf
            builder.rows.append(ServerRow(name, name, count * slots_of(system.concurrency), cores, 1 + row))
        return kinds

    def _add_task(self, builder: Builder) -> int:
        law, source = self.system.service, dict[str, Any]()
        if self.is_correlated:
            builder.score_table = copula.score_table(law.scaled(1 / self.unit))
            builder.score_weights = copula.cell_weights(self.system.normal_correlation)
            source = {"source": SCORE, "law": builder.law(copula.Score(copula.CENTRE * self.unit), like=law)}
        if not isinstance(law, Joint):
            return builder.timed(WORK, law, **source)
        builder.measured_rows = np.hstack([law.rows] if law.delays is None else [law.rows, law.delays]) / self.unit
        task = builder.timed(WORK, law.pooled, source=ROW)
        if law.delays is not None:
            builder.after(task, builder.steps.add(kind=TRAVEL, source=ROW, column=law.width))
        return task

    def _longest_task(self) -> float:
        """Its mean, where that is worth knowing. With no queue it is the answer, which a run is to check."""
        is_of_use = self.size > 1 and self.wait_for == self.tasks > 1 and np.isfinite(self.slots[0])
        return unqueued_law(self.system).mean if is_of_use else 0.0

    def lone_time(self, level: float) -> float:
        return max(float(tabulate(law).quantile_of_max(level, self.tasks)) for law in self.laws) or self.unit

    def flow(self, position: int) -> Flow:
        """The servers that a rule balances count as one."""
        system = self.system
        is_pooled = system.balance in (*ADAPTIVE_BALANCES, ROUND_ROBIN)
        servers = (system.pool if system.has_pool else system.replicas) if is_pooled else 1
        share = servers * (self.tasks / self.size)
        return Flow(self.stations[position], servers * system.full_speed, share, self.gap, self.kept)

    @property
    def can_drift(self) -> bool:
        return self.size > 1 and not (self.system.has_pool and self.system.balance in ADAPTIVE_BALANCES)
