"""A binary heap in a fixed array. Of two equal keys, the smaller item leaves first."""

import numpy as np

from voltway.models.jit import Records, inline

HEAP = np.dtype([("key", "f8"), ("item", "i8")])


@inline
def _before(key: float, item: int, other_key: float, other_item: int) -> bool:
    return (key < other_key) | ((key == other_key) & (item < other_item))


@inline
def _put(heap: Records, at: int, key: float, item: int) -> None:
    entry = heap[np.uint64(at)]  # an unsigned index spares the test for a negative one
    entry.key, entry.item = key, item


@inline
def push(heap: Records, size: int, key: float, item: int) -> int:
    """Add an item and return the new size."""
    at = size
    while at > 0:
        parent = heap[np.uint64((at - 1) >> 1)]
        if not _before(key, item, parent.key, parent.item):
            break
        _put(heap, at, parent.key, parent.item)
        at = (at - 1) >> 1
    _put(heap, at, key, item)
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
        left, right = heap[np.uint64(child)], heap[np.uint64(child + 1)]
        child += _before(right.key, right.item, left.key, left.item)
        lesser = heap[np.uint64(child)]
        if not _before(lesser.key, lesser.item, key, item):
            break
        _put(heap, at, lesser.key, lesser.item)
        at, child = child, 2 * child + 1
    _put(heap, at, key, item)
    return least_key, least_item, size
