"""Writing down a system as the event kernel's tables."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ....models.common.arrays import Array, offsets
from ....models.distributions.families import Distribution
from ....models.systems.keys import BALANCES, RANDOM, SHARED_QUEUE
from ..jit.compiled import Buffer
from ..jit.events import description, state
from ..jit.events.description import LAW, NEVER, NONE, NOTHING, PARALLEL

NO_LIMIT = 2**31
STOPPED_CORES = 1e-30  # the kernel divides by them
# A request that ends at the very moment of a hedge or a timeout has ended first, whatever the rounding.
JUST_AFTER = 1 + 1e-6


class Table:
    """Records that are added some at a time. The first stands for ``NONE``."""

    def __init__(self, record: np.dtype, **defaults: Any) -> None:
        self.record, self.defaults, self.size = record, defaults, 0
        self.parts: list[Buffer] = []
        self.add()

    def add(self, number: int = 1, /, **columns: Any) -> int:
        """Returns the index of the first of them."""
        part = np.zeros(number, self.record)
        for name, values in (self.defaults | columns).items():
            part[name] = values
        self.parts.append(part)
        self.size += number
        return self.size - number

    def whole(self) -> Buffer:
        # As bytes, since NumPy would copy the records a field at a time.
        return np.concatenate([part.view(np.uint8) for part in self.parts]).view(self.record)


class ServerRow(NamedTuple):
    """A row of the table of servers. It uses the ``slots`` of its ``host``, and the ``cores`` of a row of cores."""

    name: str
    host: str
    slots: float
    cores: float = math.inf
    cores_row: int = NONE


class Builder:
    """Its methods take times in the system's unit, and store them in the layout's.

    ``capacities`` has by name the slots, cores and instances that are in service at some moment of a schedule.
    """

    def __init__(self, unit: float, gaps: Distribution, capacities: Mapping[str, float]) -> None:
        self.capacities = capacities
        self.unit, self.laws = unit, [gaps]
        self.moments = [(0.0, 0.0)]
        self.steps = Table(description.STEP, chance=1, repeats=1)
        self.calls = Table(
            description.CALL_OPTIONS, timeout=NEVER, hedge_after=NEVER, replicas=1, stride=1, fan_out=1, parts=1
        )
        self.entries = Table(description.ENTRY)
        self.instances = Table(state.INSTANCE, factor=1, most_waiting=NO_LIMIT)
        self.cores = Table(state.CORES)
        self.rows: list[ServerRow] = []
        self.entry_shares: Array = np.ones(1)  # if there are none, jobs take the entries in turn
        self.local_rates: Array = np.zeros(0)
        self.local_step = NONE
        self.measured_rows: Array = np.zeros((0, 0))
        self.score_table, self.score_weights = np.zeros(0, np.uint64), np.zeros(3, np.float32)
        self._edges: list[tuple[Any, Any]] = [(np.zeros(0, int), np.zeros(0, int))]

    def law(self, law: Distribution, like: Distribution | None = None) -> int:
        """Its place in the bank. The times that it leads to may be ``like`` those of another law."""
        like = like or law
        self.laws.append(law)
        self.moments.append((like.mean / self.unit, (1 + like.scv) * (like.mean / self.unit) ** 2))
        return len(self.laws) - 1

    def timed(self, kind: int, law: Distribution, /, **columns: Any) -> int:
        return self.steps.add(**{"kind": kind, "source": LAW, "law": self.law(law), "is_control": True} | columns)

    def in_service(self, written: Any, *names: str) -> Any:
        """The capacity under the first of these ``names`` that a schedule changes. NaN stands for each one's own."""
        found = next((self.capacities[name] for name in names if name in self.capacities), written)
        return found if found == found else written or math.inf

    def shared_cores(self, count: float | None, sets: int = 1, row: Any = NONE) -> Any:
        """The indices of so many ``sets`` of ``count`` cores; ``NONE`` if there is no limit."""
        if count is None:
            return NONE
        return self.cores.add(sets, count=np.clip(count, STOPPED_CORES, NO_LIMIT), row=row) + np.arange(sets)

    def server(
        self,
        slots: float,
        shards: int = 1,
        replicas: int = 1,
        balance: str = RANDOM,
        serving: float | None = None,
        **columns: Any,
    ) -> dict[str, Any]:
        """Add its instances, of which a shard may have fewer ``serving``. Returns the options that say where it is."""
        serving = serving or replicas
        if balance == SHARED_QUEUE:
            queue = {name: columns[name] for name in ("most_waiting", "is_lifo") if name in columns}
            shared = self.instances.add(shards, **queue) + np.arange(shards).repeat(replicas)
            columns["shared"] = shared * np.tile(np.arange(replicas) < serving, shards)
        first = self.instances.add(shards * replicas, slots=min(slots, NO_LIMIT), **columns)
        return {"first_instance": first, "replicas": serving, "stride": replicas, "balance": BALANCES.index(balance)}

    def call(self, timeout: Any = None, hedge_after: Any = None, backoff: float = 0.0, **columns: Any) -> int:
        delays = {"timeout": timeout, "hedge_after": hedge_after}
        times = {name: JUST_AFTER * delay / self.unit for name, delay in delays.items() if delay is not None}
        return self.calls.add(backoff=backoff / self.unit, **times, **columns)

    def after(self, earlier: Any, later: Any) -> None:
        """Each ``later`` step comes after its ``earlier`` one."""
        self._edges.append(tuple(np.atleast_1d(*np.broadcast_arrays(earlier, later))))

    def parallel(self, firsts: Any, **columns: Any) -> int:
        """A step that begins all the ``firsts``, and is over when all that follows from those is."""
        start = self.steps.add(kind=NOTHING)
        self.after(start, firsts)
        return self.steps.add(kind=PARALLEL, body=start, **columns)

    def linked_steps(self) -> tuple[Buffer, Buffer]:
        """The table of steps, and the lists of later ones that it points into."""
        steps = self.steps.whole()
        earlier, later = (np.concatenate(ends) for ends in zip(*self._edges, strict=True))
        steps["later_count"] = np.bincount(earlier, minlength=len(steps))
        steps["first_later"] = offsets(steps["later_count"])[:-1]
        steps["needs"] = np.bincount(later, minlength=len(steps))
        return steps, later[np.argsort(earlier, kind="stable")].astype(np.uint32)
