"""The three orders that the kernel keeps of its processes: a stack, a queue and a pairing heap.

Record ``NONE`` is no process, so it can take the writes that would otherwise need a test.
"""

from ..compiled import Buffer, helper
from ..vectors import either
from .description import NONE


@helper
def wake(clock: Buffer, processes: Buffer, index: int) -> None:
    """Give it a turn before any time passes. The last to be woken goes first, as on a call stack."""
    process = processes[index]
    if not process.is_on_agenda:
        process.is_on_agenda = True
        process.below = clock.agenda
        clock.agenda = index


@helper
def link(processes: Buffer, queue: Buffer, before: int, after: int) -> None:
    """Make two processes neighbours in a queue. ``NONE`` stands for its ends."""
    processes[before].next = after
    processes[after].previous = before
    queue.head = either(before == NONE, after, queue.head)
    queue.tail = either(after == NONE, before, queue.tail)


@helper
def meld(processes: Buffer, first: int, second: int) -> int:
    """The root of two heaps made one (Fredman et al., 1986). A first child's ``previous`` is its parent."""
    is_sooner = processes[second].due < processes[first].due
    root = either(is_sooner, second, first)
    other = either(is_sooner, first, second)
    sibling = processes[root].child
    processes[sibling].previous = other
    processes[other].next = sibling
    processes[other].previous = root
    processes[root].child = other
    return root


@helper
def schedule(processes: Buffer, heaps: Buffer, index: int, heap: int, due: float) -> None:
    process = processes[index]
    process.heap = heap
    process.due = due
    process.child = NONE
    # An empty heap's root is `NONE`, which is never due.
    heaps[heap] = meld(processes, heaps[heap], index)


@helper
def unschedule(processes: Buffer, heaps: Buffer, index: int) -> None:
    """Take it out of its heap, wherever it stands."""
    process = processes[index]
    root = heaps[process.heap]
    if index == root:
        root = NONE
    else:
        if processes[process.previous].child == index:
            processes[process.previous].child = process.next
        else:
            processes[process.previous].next = process.next
        processes[process.next].previous = process.previous
    # Its children are melded in pairs from the left, and the pairs from the right.
    child = process.child
    pairs = NONE
    while child != NONE:
        second = processes[child].next
        pair = child
        child = NONE
        if second != NONE:
            child = processes[second].next
            pair = meld(processes, pair, second)
        processes[pair].next = pairs
        pairs = pair
    while pairs != NONE:
        pair = pairs
        pairs = processes[pair].next
        root = pair if root == NONE else meld(processes, root, pair)
    heaps[process.heap] = root
    process.heap = NONE
