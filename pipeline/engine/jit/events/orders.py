"""The three orders that the kernel keeps: a FIFO queue, a pairing heap of tasks, and a tournament."""

from ..compiled import Buffer, helper
from .state import NONE


@helper
def enqueue(tasks: Buffer, queue: Buffer, index: int) -> None:
    tasks[index].previous, tasks[index].next = queue.tail, NONE
    if queue.tail == NONE:
        queue.head = index
    else:
        tasks[queue.tail].next = index
    queue.tail = index
    queue.length += 1


@helper
def dequeue(tasks: Buffer, queue: Buffer, index: int) -> None:
    """Take a task out, wherever it stands."""
    before, after = tasks[index].previous, tasks[index].next
    if before == NONE:
        queue.head = after
    else:
        tasks[before].next = after
    if after == NONE:
        queue.tail = before
    else:
        tasks[after].previous = before
    queue.length -= 1


@helper
def meld(tasks: Buffer, first: int, second: int) -> int:
    """The root of two heaps made one (Fredman et al., 1986). A first child's ``previous`` is its parent."""
    if first == NONE or second == NONE:
        return max(first, second)
    root, other = (second, first) if tasks[second].key < tasks[first].key else (first, second)
    sibling = tasks[root].child
    tasks[other].next, tasks[other].previous, tasks[root].child = sibling, root, other
    if sibling != NONE:
        tasks[sibling].previous = other
    return root


@helper
def push(tasks: Buffer, root: int, index: int) -> int:
    tasks[index].child = NONE
    return meld(tasks, root, index)


@helper
def remove(tasks: Buffer, root: int, index: int) -> int:
    """The heap's root once a task is taken out, wherever it stands."""
    task, pairs, child = tasks[index], NONE, tasks[index].child
    if index != root:
        if tasks[task.previous].child == index:
            tasks[task.previous].child = task.next
        else:
            tasks[task.previous].next = task.next
        if task.next != NONE:
            tasks[task.next].previous = task.previous
    # Its children are melded in pairs from the left, and the pairs from the right.
    while child != NONE:
        second = tasks[child].next
        following = NONE if second == NONE else tasks[second].next
        pair = meld(tasks, child, second)
        tasks[pair].next, pairs, child = pairs, pair, following
    rest = NONE if index == root else root
    while pairs != NONE:
        following = tasks[pairs].next
        rest, pairs = meld(tasks, rest, pairs), following
    return rest


@helper
def set_leaf(tree: Buffer, item: int, key: float) -> None:
    """Give an item a new key. The leaves are the tree's second half, and node 1 has the least."""
    node = len(tree) // 2 + item
    tree[node].key = key
    while node > 1:
        rival = tree[node ^ 1]
        item, key = rival.item if rival.key < key else item, min(rival.key, key)
        node >>= 1
        tree[node].key, tree[node].item = key, item
