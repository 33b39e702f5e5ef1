"""The rules that choose a task's server. Each picks among a group's servers that the job has not used."""

from .....models.systems import keys
from ..compiled import Buffer, helper
from .randomness import below, next_bits
from .state import NONE, Lane

RANDOM, ROUND_ROBIN, LEAST_OUTSTANDING, TWO_CHOICES, SHARED_QUEUE = map(
    keys.BALANCES.index, (keys.RANDOM, keys.ROUND_ROBIN, keys.LEAST_OUTSTANDING, keys.TWO_CHOICES, keys.SHARED_QUEUE)
)
# A server with a free slot is looked for at random so many times, before all are gone through.
PROBES = 3


@helper
def at_random(lane: Lane, candidates: Buffer) -> int:
    return candidates[below(next_bits(lane.clock[0]), len(candidates))]


@helper
def next_in_turn(group: Buffer) -> int:
    group.turn = group.turn + 1 if group.turn + 1 < group.size else 0
    return group.first + group.turn


@helper
def least_outstanding(lane: Lane, candidates: Buffer) -> int:
    fewest, ties = lane.servers[candidates[0]].outstanding, 0
    for server in candidates:
        outstanding = lane.servers[server].outstanding
        ties = 1 if outstanding < fewest else ties + (outstanding == fewest)
        fewest = min(fewest, outstanding)
    skipped = below(next_bits(lane.clock[0]), ties)
    for server in candidates:
        skipped -= lane.servers[server].outstanding == fewest
        if skipped < 0:
            break
    return server


@helper
def better_of_two(lane: Lane, candidates: Buffer) -> int:
    first = below(next_bits(lane.clock[0]), len(candidates))
    second = below(next_bits(lane.clock[0]), len(candidates) - 1)
    one, other = candidates[first], candidates[second + (second >= first)]
    return other if lane.servers[other].outstanding < lane.servers[one].outstanding else one


@helper
def with_free_slot(lane: Lane, candidates: Buffer) -> int:
    """For a shared queue: any of those that have one, alike, or ``NONE``."""
    for _ in range(PROBES):
        server = at_random(lane, candidates)
        if lane.servers[server].running < lane.servers[server].slots:
            return server
    chosen, free = NONE, 0
    for server in candidates:
        if lane.servers[server].running < lane.servers[server].slots:
            free += 1
            chosen = server if below(next_bits(lane.clock[0]), free) == 0 else chosen
    return chosen


@helper
def choose(lane: Lane, group: Buffer, rule: int) -> int:
    """A server that the present dispatch has not used, which it then has; ``NONE`` if there is none."""
    candidates = lane.order[group.first + used_of(lane, group) : group.first + group.size]
    if len(candidates) == 0:
        return NONE
    if len(candidates) == 1 and rule != ROUND_ROBIN:
        server = candidates[0]
    elif rule == ROUND_ROBIN:
        server = next_in_turn(group)
    elif rule == LEAST_OUTSTANDING:
        server = least_outstanding(lane, candidates)
    elif rule == TWO_CHOICES:
        server = better_of_two(lane, candidates)
    else:
        server = at_random(lane, candidates)
    mark_used(lane, server)
    return server


@helper
def used_of(lane: Lane, group: Buffer) -> int:
    if group.stamp != lane.clock[0].stamp:
        group.stamp, group.used = lane.clock[0].stamp, 0
    return group.used


@helper
def mark_used(lane: Lane, server: int) -> None:
    """Move it among its group's first servers, which are no candidates."""
    own = lane.servers[server]
    group = lane.groups[own.group]
    front = group.first + used_of(lane, group)
    displaced = lane.order[front]
    lane.order[own.position], lane.servers[displaced].position = displaced, own.position
    lane.order[front], own.position = server, front
    group.used += 1
