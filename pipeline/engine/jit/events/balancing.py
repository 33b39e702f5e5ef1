"""The rules that choose a request's instance. Each picks among the ``candidates``, by the random ``bits``."""

import numpy as np

from .....models.systems import keys
from ..compiled import Buffer, helper
from ..vectors import either
from .description import NONE
from .randomness import below, hashed

RANDOM, ROUND_ROBIN, LEAST_OUTSTANDING, TWO_CHOICES, SHARED_QUEUE = map(
    keys.BALANCES.index, (keys.RANDOM, keys.ROUND_ROBIN, keys.LEAST_OUTSTANDING, keys.TWO_CHOICES, keys.SHARED_QUEUE)
)
# An instance with a free slot is looked for at random so many times, before all are gone through.
PROBES = 3


@helper
def outstanding(instance: Buffer) -> int:
    return instance.busy + instance.waiting


@helper
def least_outstanding(instances: Buffer, candidates: Buffer, bits: np.uint64) -> int:
    fewest = outstanding(instances[candidates[0]])
    ties = 0
    for candidate in candidates:
        count = outstanding(instances[candidate])
        ties = 1 if count < fewest else ties + (count == fewest)
        fewest = min(fewest, count)
    skipped = below(bits, ties)
    for candidate in candidates:
        skipped -= outstanding(instances[candidate]) == fewest
        if skipped < 0:
            break
    return candidate


@helper
def better_of_two(instances: Buffer, candidates: Buffer, bits: np.uint64) -> int:
    first = below(bits, len(candidates))
    second = below(bits << np.uint64(32), len(candidates) - 1)
    one = candidates[first]
    other = candidates[second + (second >= first)]
    return either(outstanding(instances[other]) < outstanding(instances[one]), other, one)


@helper
def with_free_slot(instances: Buffer, candidates: Buffer, bits: np.uint64) -> int:
    """Any of those that have one, alike; or else their shared queue."""
    chosen = instances[candidates[0]].shared
    if instances[chosen].waiting:
        return chosen
    for probe in range(PROBES):
        candidate = candidates[below(hashed(bits, probe), len(candidates))]
        if instances[candidate].busy < instances[candidate].slots:
            return candidate
    free = 0
    for candidate in candidates:
        if instances[candidate].busy < instances[candidate].slots:
            free += 1
            chosen = candidate if below(hashed(bits, PROBES + free), free) == 0 else chosen
    return chosen


@helper
def set_aside(instances: Buffer, order: Buffer, index: int, position: int) -> None:
    """Move an instance to a position among its shard's first, which a request can be told to avoid."""
    displaced = order[position]
    instances[displaced].position = instances[index].position
    order[instances[index].position] = displaced
    instances[index].position = position
    order[position] = index


@helper
def choose(instances: Buffer, order: Buffer, call: Buffer, request: Buffer, twin: Buffer, bits: np.uint64) -> int:
    # A schedule may have taken away the part that is retried, or the replica that has the twin.
    first = call.first_instance + np.uint32(min(request.part, call.parts - 1)) // call.fan_out * call.stride
    if call.balance == SHARED_QUEUE:
        return with_free_slot(instances, order[first : first + call.replicas], bits)
    if call.replicas == 1:
        return first
    avoided = request.instance
    if request.twin != NONE and not call.is_spread and first <= twin.instance < first + call.replicas:
        set_aside(instances, order, twin.instance, first)
        avoided = 1
    candidates = order[first + avoided : first + call.replicas]
    if call.balance == ROUND_ROBIN and not request.is_copy:
        turn = instances[first].turn + 1
        instances[first].turn = turn if turn < call.replicas else 0
        chosen = first + instances[first].turn
    elif call.balance == LEAST_OUTSTANDING:
        chosen = least_outstanding(instances, candidates, bits)
    elif call.balance == TWO_CHOICES and len(candidates) > 1:
        chosen = better_of_two(instances, candidates, bits)
    else:
        chosen = candidates[below(bits, len(candidates))]
    if call.is_spread:
        set_aside(instances, order, chosen, first + avoided)
    return chosen
