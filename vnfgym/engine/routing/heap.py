"""A binary heap of labels in a fixed array."""

from vnfgym.engine.arrays import Records
from vnfgym.engine.jit import inlined


@inlined
def push(heap: Records, size: int, key: float, label: int) -> None:
    """Add to a heap that holds `size` entries."""
    hole = size
    while hole > 0 and heap[(hole - 1) >> 1].key > key:
        parent = (hole - 1) >> 1
        heap[hole].key, heap[hole].label = heap[parent].key, heap[parent].label
        hole = parent
    heap[hole].key, heap[hole].label = key, label


@inlined
def pop(heap: Records, size: int) -> int:
    """Remove the label with the least key from a heap that holds `size` entries."""
    least: int = heap[0].label
    size -= 1
    key, label = heap[size].key, heap[size].label
    hole, child = 0, 1
    while child < size:
        child += child + 1 < size and heap[child + 1].key < heap[child].key
        if heap[child].key >= key:
            break
        heap[hole].key, heap[hole].label = heap[child].key, heap[child].label
        hole, child = child, 2 * child + 1
    heap[hole].key, heap[hole].label = key, label
    return least
