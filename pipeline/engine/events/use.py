"""What a run saw of each server: how much of it was in use, and how long its requests waited."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ....models.common.arrays import Array
from ..jit import lindley
from ..jit.events.description import NONE
from ..jit.events.tallies import FIRST_WAIT_BIN, WAIT_BINS, WAIT_SHIFT
from ..tables import ServerUse
from .lanes import Strand
from .layout import EventLayout

WAIT_LEVEL = 0.99
WAIT_EDGES = ((FIRST_WAIT_BIN + np.arange(WAIT_BINS + 1, dtype=np.int32)) << WAIT_SHIFT).view(np.float32)


def server_use(layout: EventLayout, strands: Sequence[Strand]) -> list[ServerUse]:
    def summed(field: str) -> Array:
        return np.sum([strand.servers[field] for strand in strands], axis=0)

    requests, refused, started, waited, held = map(summed, ("requests", "refused", "started", "waited", "held"))
    time = max(sum(strand.time for strand in strands), 1e-300)
    jobs = sum(strand.jobs["ended"].sum() for strand in strands)
    busy_cores = np.sum([strand.cores for strand in strands], axis=0) / time
    busy_slots: Counter[str] = Counter()
    for row, held_time in zip(layout.builder.rows, held, strict=True):
        busy_slots[row.host] += held_time / time
    uses = []
    for place, row in enumerate(layout.builder.rows):
        waits = np.sum([strand.waits[place] for strand in strands], axis=0)
        use = ServerUse(
            server=row.name,
            requests=requests[place] / jobs,
            slot_use=_use(busy_slots[row.host], row.slots),
            core_use=_use(busy_cores[row.cores_row], row.cores),
            wait=layout.unit * waited[place] / max(started[place], 1),
            wait_p99=layout.unit * _wait_quantile(waits, started[place]),
            refused=refused[place] / max(requests[place], 1),
        )
        uses.append(use)
    return uses


def _use(busy: float, limit: float) -> float:
    """A request that held its slot from before the run counts whole, so a full server may seem a hair over."""
    return min(busy / limit, 1.0) if limit < np.inf else np.nan


def _wait_quantile(waits: Array, requests: float) -> float:
    """``waits`` has only the requests that waited at all."""
    longer = np.append(np.cumsum(waits[::-1])[::-1], 0).astype(float)
    allowed = (1 - WAIT_LEVEL) * requests
    if longer[0] <= allowed:
        return 0.0
    last = int(np.sum(longer > allowed)) - 1
    return float(np.interp(allowed, longer[[last + 1, last]], WAIT_EDGES[[last + 1, last]]))


def station_means(layout: EventLayout, strands: Sequence[Strand]) -> Array:
    """A network's figures by station, as in ``lindley.Strand.station_totals``, over the logged jobs that ended."""
    arrived, started, ended = _logged_jobs(layout.size, strands)
    means, is_critical = np.zeros((layout.size, lindley.STATION_FIGURES)), ended == ended.max(axis=0, initial=0)
    for place in reversed(range(layout.size if arrived.size else 0)):
        earlier = list(layout.predecessors[place])
        inputs = ended[earlier] if earlier else arrived[None]
        ready = inputs.max(axis=0)
        if earlier:
            is_critical[earlier] |= is_critical[place] & (inputs == ready)
        means[place, lindley.QUEUE_WAIT] = np.mean(started[place] - ready)
        means[place, lindley.JOIN_WAIT] = np.mean(ready - inputs.min(axis=0))
        means[place, lindley.CRITICAL] = is_critical[place].mean()
    means[:, lindley.UNTIL_END] = np.mean(ended.max(axis=0) - ended, axis=1) if arrived.size else 0
    return means


def _logged_jobs(stations: int, strands: Sequence[Strand]) -> tuple[Array, Array, Array]:
    """When each arrived; and by station and job, when it started there, and when it ended."""
    logs = [lane.spans[: lane.clock["spans"].item()] for strand in strands for lane in strand.lanes]
    lanes = np.repeat(np.arange(len(logs)), list(map(len, logs)))
    columns = {name: np.concatenate([log[name] for log in logs]) for name in logs[0].dtype.names}
    jobs, places = np.unique(lanes << 32 | columns["job"], return_inverse=True)
    times = np.full((2, 1 + stations, len(jobs)), np.nan)
    times[:, columns["call"], places] = columns["started"], columns["ended"]
    started, ended = times[:, :, ~np.isnan(times[0]).any(axis=0)]
    return started[NONE], started[1:], ended[1:]
