"""The times at which a server's slots fall free, as a binary heap with the earliest on top."""

from .compiled import Buffer, helper


@helper
def replace_earliest(heap: Buffer, time: float) -> None:
    place, child = 0, 1
    while child < len(heap):
        child += heap[min(child + 1, len(heap) - 1)] < heap[child]
        if time <= heap[child]:
            break
        heap[place] = heap[child]
        place, child = child, 2 * child + 1
    heap[place] = time
