"""Cores that the running work shares equally.

Each set has a clock of its own, which shows the work that every running process has had. A process is due at a
reading of that clock, so a change in their number moves one alarm, and not every process.
"""

from ..compiled import Buffer, helper
from .orders import schedule, unschedule
from .state import FINISHES, FIRST_CORES, Lane


@helper
def catch_up(clock: Buffer, cores: Buffer, busy_times: Buffer) -> None:
    """Bring the cores' clock up to now. It must be, before the number of running processes changes."""
    busy = min(cores.running, cores.count)
    busy_times[cores.row] += busy * (clock.now - cores.seen_at)
    if cores.running == 0:
        cores.progress = 0.0
    else:
        cores.progress += (clock.work - cores.seen) * busy / cores.running
    cores.seen = clock.work
    cores.seen_at = clock.now


@helper
def set_alarm(lane: Lane, number: int) -> None:
    """For when the first of the running processes will be done."""
    cores = lane.cores[number]
    if lane.processes[cores.alarm].heap:
        unschedule(lane.processes, lane.heaps, cores.alarm)
    if cores.running:
        left = max(lane.processes[lane.heaps[FIRST_CORES + number]].due - cores.progress, 0.0)
        due = cores.seen + left * max(cores.running / cores.count, 1.0)
        schedule(lane.processes, lane.heaps, cores.alarm, FINISHES, due)
