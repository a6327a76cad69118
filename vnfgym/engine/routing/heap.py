"""A binary min-heap in a fixed array, for compiled code, which cannot allocate. The caller keeps track of its size."""

from vnfgym.engine.arrays import Records, record
from vnfgym.engine.jit import inlined

HEAP_ENTRY = record(key=float, item=int)  # the item is an index into an array of the caller's


@inlined
def push(heap: Records, size: int, key: float, item: int) -> None:
    """Add an item to a heap that holds `size` entries. The caller must see to it that the array has room."""
    hole = size
    while hole > 0:
        parent = (hole - 1) >> 1
        if heap[parent].key <= key:
            break
        _write(heap, hole, heap[parent].key, heap[parent].item)
        hole = parent
    _write(heap, hole, key, item)


@inlined
def pop(heap: Records, size: int) -> int:
    """Remove and return the item with the least key, from a heap that holds `size` entries, at least one."""
    least: int = heap[0].item
    size -= 1
    key = heap[size].key  # the last entry sinks from the top to its place
    item = heap[size].item
    hole = 0
    child = 1
    while child < size:
        if child + 1 < size:
            # Take the smaller child by adding 0 or 1. A branch on this comparison would often be mispredicted.
            child += int(heap[child + 1].key < heap[child].key)
        if heap[child].key >= key:
            break
        _write(heap, hole, heap[child].key, heap[child].item)
        hole = child
        child = 2 * child + 1
    _write(heap, hole, key, item)
    return least


@inlined
def _write(heap: Records, index: int, key: float, item: int) -> None:
    heap[index].key = key
    heap[index].item = item
