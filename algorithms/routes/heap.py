"""A binary heap in a fixed array. Of two equal keys, the smaller item leaves first."""

import numpy as np

from voltway.models.jit import Records, inline

HEAP = np.dtype([("key", "f8"), ("item", "i8")])


@inline
def _before(key: float, item: int, other_key: float, other_item: int) -> bool:
    return (key < other_key) | ((key == other_key) & (item < other_item))


@inline
def push(heap: Records, size: int, key: float, item: int) -> int:
    """Add an item and return the new size."""
    at = size
    while at > 0:
        parent = (at - 1) >> 1
        if not _before(key, item, heap[parent].key, heap[parent].item):
            break
        heap[at].key, heap[at].item = heap[parent].key, heap[parent].item
        at = parent
    heap[at].key, heap[at].item = key, item
    return size + 1


@inline
def pop(heap: Records, size: int) -> tuple[float, int, int]:
    """Remove the least entry. Return its key, its item and the new size."""
    least_key, least_item = heap[0].key, heap[0].item
    size -= 1
    key, item = heap[size].key, heap[size].item
    at, child = 0, 1
    while child < size:
        # The moved entry still lies at `size`, so looking one place too far does no harm.
        left, right = heap[child], heap[child + 1]
        child += _before(right.key, right.item, left.key, left.item)
        if not _before(heap[child].key, heap[child].item, key, item):
            break
        heap[at].key, heap[at].item = heap[child].key, heap[child].item
        at, child = child, 2 * child + 1
    heap[at].key, heap[at].item = key, item
    return least_key, least_item, size
