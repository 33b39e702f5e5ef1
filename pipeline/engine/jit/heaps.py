"""The times at which a server's slots fall free, as a binary heap with the earliest on top."""

from .compiled import Buffer, helper

# So few are kept fully sorted, which is a heap too, and needs no branch that the processor could guess wrongly.
MOST_SORTED = 8


@helper
def replace_earliest(heap: Buffer, time: float) -> None:
    if len(heap) <= MOST_SORTED:
        for slot in range(1, len(heap)):
            heap[slot - 1], time = min(time, heap[slot]), max(time, heap[slot])
        heap[len(heap) - 1] = time
        return
    place, child = 0, 1
    while child < len(heap):
        child += heap[min(child + 1, len(heap) - 1)] < heap[child]
        if time <= heap[child]:
            break
        heap[place] = heap[child]
        place, child = child, 2 * child + 1
    heap[place] = time
