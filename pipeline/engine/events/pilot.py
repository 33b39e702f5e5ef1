"""Short runs that tell how long a system remembers its past, where no formula does."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....models.systems.kinds import System
from ..counting import Counting
from ..jit.vectors import WIDTH
from .kinds import layout_for
from .lanes import Events, OutOfRoomError, Strand
from .layout import Regime

# Its stretches double in length from the first of these numbers of tasks in all, up to the second.
FIRST_TASKS, MOST_TASKS = 5e4, 1e7
# They are long enough once their means vary by this share of what the single values do. If they vary by the second
# share, and each is higher than the last but few, the backlog is growing.
SETTLED, TRENDING = 1 / 6, 0.9
# So short a run misses the longest backlogs, and with them some of the memory.
UNSEEN = 2
# A backlog lasts if this share of the lanes still have it after so many jobs, and after it was replaced so often.
LASTING_SHARE, LASTING_JOBS, LASTING_ROUNDS = 1 / 4, 1000, 8


class Pilot(NamedTuple):
    relaxation_jobs: float
    processes: float  # that are live, on average
    is_growing: bool
    rate: float  # at which it got through jobs


@lru_cache(maxsize=512)
def pilot_run(system: System, regime: Regime) -> Pilot:
    """By batch means of the processes that are live: their variance is about that of one, over the relaxation times."""
    layout = layout_for(system, False, regime)
    counting = Counting(layout, (), ())
    strand = Strand(Events(layout), np.random.default_rng(0), counting.new_histogram(), is_chained=True)
    jobs = max(int(FIRST_TASKS / (WIDTH * layout.tasks)), 16, regime.backlog // 4)
    strand.advance(counting.idle, jobs // 2)
    while True:
        strand.end_warm_up()
        released = strand.total("arrivals") - strand.total("held")
        try:
            strand.advance(counting.idle, jobs)
        except OutOfRoomError:
            if layout.clients:
                raise
            return Pilot(np.inf, np.inf, True, np.inf)
        arrivals = np.maximum(strand.run["arrivals"][:, 0], 1)
        means, squares = (strand.run[name][:, 0] / arrivals for name in ("live", "live_squares"))
        explained = means.var(ddof=1) / max(squares.mean() - means.mean() ** 2, 1e-9)
        if explained < SETTLED or 2 * jobs * WIDTH * layout.tasks > MOST_TASKS:
            is_growing = explained > TRENDING and np.mean(np.diff(means) > 0) > TRENDING and not layout.clients
            rate = (strand.total("arrivals") - strand.total("held") - released) / (strand.time * layout.unit)
            return Pilot(UNSEEN * jobs * explained, float(means.mean()), bool(is_growing), rate)
        jobs *= 2


def backlog_lasts(system: System, backlog: int, tipping: float) -> bool:
    """Whether lanes that start with a ``backlog`` stay above the ``tipping`` number of jobs."""
    layout = layout_for(system, False, Regime(backlog=backlog))
    counting = Counting(layout, (), ())
    strand = Strand(Events(layout), np.random.default_rng(0), counting.new_histogram(), is_chained=False)
    strand.advance(counting.idle, backlog + LASTING_JOBS + int(LASTING_ROUNDS * tipping))
    return bool(np.mean([lane.clock["held"].item() > tipping for lane in strand.lanes]) >= LASTING_SHARE)
