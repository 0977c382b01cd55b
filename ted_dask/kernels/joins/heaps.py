"""The least few of many, as max-heaps."""

from ted_dask.kernels.jit import borrowing, kernel
from ted_dask.model.arrays import Array


@borrowing
def keep_least(heap: Array, size: int, rank: int) -> int:
    """Add a rank to a max-heap, in place of its largest if it is full. Returns the new size."""
    if size < len(heap):
        at = size
        while at and heap[(at - 1) >> 1] < rank:
            heap[at] = heap[(at - 1) >> 1]
            at = (at - 1) >> 1
        heap[at] = rank
        return size + 1
    if rank < heap[0]:
        at = 0
        while 2 * at + 1 < size:
            child = 2 * at + 1
            child += heap[min(child + 1, size - 1)] > heap[child]
            if heap[child] < rank:
                break
            heap[at] = heap[child]
            at = child
        heap[at] = rank
    return size


@borrowing
def _is_farther(one: tuple[float, int], other: tuple[float, int]) -> bool:
    (distance, row), (other_distance, other_row) = one, other
    return (distance > other_distance) | (distance == other_distance) & (row > other_row)


@kernel
def keep_nearest(
    distances: Array, rows: Array, owners: Array, new_distances: Array, new_rows: Array
) -> None:
    """Offer neighbours to their owners. An owner's line is a full max-heap, by distance and row."""
    places = distances.shape[1]
    for offer in range(len(owners)):
        owner, distance, row = owners[offer], new_distances[offer], new_rows[offer]
        if not _is_farther((distances[owner, 0], rows[owner, 0]), (distance, row)):
            continue
        at = 0
        while 2 * at + 1 < places:
            child, other = 2 * at + 1, min(2 * at + 2, places - 1)
            second = distances[owner, other], rows[owner, other]
            if _is_farther(second, (distances[owner, child], rows[owner, child])):
                child = other
            if not _is_farther((distances[owner, child], rows[owner, child]), (distance, row)):
                break
            distances[owner, at], rows[owner, at] = distances[owner, child], rows[owner, child]
            at = child
        distances[owner, at], rows[owner, at] = distance, row
