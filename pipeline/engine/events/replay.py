"""A system's jobs, run once through given arrivals."""

import dataclasses

import numpy as np

from ....models.common.arrays import Array
from ....models.distributions.families import Empirical
from ....models.systems.kinds import System
from ..counting import Counting
from ..jit.events.description import NONE
from .kinds import layout_for
from .lanes import Events, Strand


def replayed(system: System, arrivals: Array, rng: np.random.Generator) -> Array:
    """For each of the rising ``arrivals``, how long its job takes to start and to end."""
    # The last gap outlasts all the work, so the arrivals do not come round again; and it makes the load light.
    size = max(system.unqueued_mean, 1 / system.balanced_rate) * len(arrivals) + np.ptp(arrivals)
    gaps = np.r_[np.diff(arrivals), 1e3 * size * (1 + system.contention * len(arrivals))]
    layout = layout_for(dataclasses.replace(system, arrival=Empirical(gaps)), True)
    events, counting = Events(layout), Counting(layout, (), ())
    # With twice the room that its spans need, the lane keeps them all.
    lane = events.new_lane(rng, spans=2 * (len(arrivals) + len(events.graph.entries)) * (1 + layout.tasks) + 8)
    entries = (lane.clock["entry"].item() + 1 + np.arange(len(arrivals))) % len(events.graph.entries)
    lane.clock["position"], lane.clock["span_stride"] = -1, 1
    strand = Strand(events, rng, counting.new_histogram(), True)
    lane = events.run(lane, strand.tally(0, counting.idle), len(arrivals)) or lane

    spans = lane.spans[: lane.clock["spans"].item()]
    of_jobs, requests = spans[spans["call"] == NONE], spans[spans["call"] != NONE]
    waits, times = np.full(len(arrivals), np.inf), np.zeros(len(arrivals))
    np.minimum.at(waits, requests["job"], requests["started"] - requests["arrived"])
    times[of_jobs["job"]] = of_jobs["ended"] - of_jobs["arrived"]
    waits[np.isinf(waits) | layout.starts_at_once[entries]] = 0
    return np.c_[waits, times] * layout.unit
