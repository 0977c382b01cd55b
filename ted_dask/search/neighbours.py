"""The nearest trees so far, in a max-heap for each owner."""

import numpy as np

from ted_dask.jit.decorators import borrowing, kernel
from ted_dask.model.arrays import Array, for_kernel
from ted_dask.model.copies import Copies

Entries = tuple[Array, Array]  # distances and rows

# From so many places on, a long run of offers to one owner is taken at once: up to 3 for a place.
_MANY_PLACES, _POOLED = 32, 4
NO_NEIGHBOUR = np.iinfo(np.int64).max


class Neighbours:
    """For each owner, the rows of so many `places` nearest trees, by distance and then by row.

    An empty place stands at the owner's limit, and loses a tie to any row.
    """

    def __init__(self, limits: Array, places: int) -> None:
        self.places = places
        self.rows = np.full((len(limits), places), NO_NEIGHBOUR)
        self.distances = np.repeat(limits[:, None], places, axis=1)
        # Views of each owner's farthest place.
        self.radii, self.last_rows = self.distances[:, 0], self.rows[:, 0]

    def offer(self, owners: Array, rows: Array, distances: Array) -> None:
        """Keep what is nearer than the neighbours so far. No pair may be offered twice."""
        owners, rows = for_kernel(owners, np.int64), for_kernel(rows, np.int64)
        distances = for_kernel(distances, self.distances.dtype)
        keep_nearest(self.distances, self.rows, owners, distances, rows)

    def offer_groups(self, owners: Array, copies: Copies, groups: Array, distances: Array) -> None:
        """Offer as many of each group's copies as could stay."""
        offers, rows = copies.lowest(groups, self.places)
        self.offer(owners[offers], rows, distances[offers])

    def offer_tile(
        self, copies: Copies, owners: Array, groups: Array, tile: Array, is_met: Array
    ) -> None:
        """As `offer_groups`, for the pairs of a tile that are met."""
        starts = copies.starts[groups]
        stops = starts + np.minimum(copies.counts[groups], self.places)
        members = starts, stops, for_kernel(copies.rows, np.int64)
        tile = for_kernel(tile, self.distances.dtype)
        keep_nearest_in_tile((self.distances, self.rows), owners, tile, is_met, members)

    def pairs(self) -> tuple[Array, Array, Array]:
        """Owners, rows and distances."""
        owners, places = np.nonzero(self.rows != NO_NEIGHBOUR)
        return owners, self.rows[owners, places], self.distances[owners, places]


@borrowing
def _is_farther(one: tuple[float, int], other: tuple[float, int]) -> bool:
    (distance, row), (other_distance, other_row) = one, other
    return (distance > other_distance) | (distance == other_distance) & (row > other_row)


@kernel
def keep_nearest(
    distances: Array, rows: Array, owners: Array, new_distances: Array, new_rows: Array
) -> None:
    """Offer neighbours to their owners. An owner's line is a full max-heap, by distance and row."""
    places, start = distances.shape[1], 0
    room = _POOLED * places * (places >= _MANY_PLACES)
    pool = np.empty(room, distances.dtype), np.empty(room, rows.dtype)
    while start < len(owners):
        owner, stop = owners[start], start + 1
        while stop < min(len(owners), start + room - places) and owners[stop] == owner:
            stop += 1
        heap = distances[owner], rows[owner]
        _keep(heap, new_distances[start:stop], new_rows[start:stop], pool)
        start = stop


@kernel
def keep_nearest_in_tile(
    heaps: Entries, owners: Array, tile: Array, is_met: Array, groups: tuple[Array, Array, Array]
) -> None:
    """The same for a tile with a line for each owner, and a column for each group of copies.

    The `groups` are where each column's rows start and stop, and those rows, ascending in a group.
    """
    (distances, rows), (starts, stops, members) = heaps, groups
    places = distances.shape[1]
    pool = np.empty(_POOLED * places, distances.dtype), np.empty(_POOLED * places, rows.dtype)
    room = (_POOLED - 1) * places if places >= _MANY_PLACES else 1
    new_distances, new_rows = np.empty(room, distances.dtype), np.empty(room, rows.dtype)
    for line in range(len(owners)):
        heap, count = (distances[owners[line]], rows[owners[line]]), 0
        farthest = heap[0][0], heap[1][0]
        for column in range(len(starts)):
            distance = tile[line, column]
            if distance > farthest[0] or not is_met[line, column]:
                continue
            for member in range(starts[column], stops[column]):
                new_distances[count], new_rows[count] = distance, members[member]
                count += _is_farther(farthest, (distance, members[member]))
                if count == room:
                    _keep(heap, new_distances, new_rows, pool)
                    count, farthest = 0, (heap[0][0], heap[1][0])
        _keep(heap, new_distances[:count], new_rows[:count], pool)


@borrowing
def _keep(heap: Entries, new_distances: Array, new_rows: Array, pool: Entries) -> None:
    distances, rows = heap
    if len(rows) >= _MANY_PLACES and 8 * len(new_rows) >= len(rows):
        _keep_many(heap, new_distances, new_rows, pool)
        return
    for offer in range(len(new_rows)):
        if _is_farther((distances[0], rows[0]), (new_distances[offer], new_rows[offer])):
            _sink(heap, 0, new_distances[offer], new_rows[offer])


@borrowing
def _move(entries: Entries, source: int, target: int) -> None:
    distances, rows = entries
    distances[target], rows[target] = distances[source], rows[source]


@borrowing
def _sink(heap: Entries, at: int, distance: float, row: int) -> None:
    """Put an entry in place of the one at `at`, and let it sink below all that are farther."""
    distances, rows = heap
    while 2 * at + 1 < len(rows):
        child, other = 2 * at + 1, min(2 * at + 2, len(rows) - 1)
        if _is_farther((distances[other], rows[other]), (distances[child], rows[child])):
            child = other
        if not _is_farther((distances[child], rows[child]), (distance, row)):
            break
        _move(heap, child, at)
        at = child
    distances[at], rows[at] = distance, row


@borrowing
def _keep_many(heap: Entries, new_distances: Array, new_rows: Array, pool: Entries) -> None:
    """Select from the old and the new together, and build the heap again: all in linear time."""
    (distances, rows), (pool_distances, pool_rows) = heap, pool
    farthest, count = (distances[0], rows[0]), 0
    # 1. All that is nearer than the farthest place. The empty ones, which are alike, are not.
    for some_distances, some_rows in (heap, (new_distances, new_rows)):
        for at in range(len(some_rows)):
            pool_distances[count], pool_rows[count] = some_distances[at], some_rows[at]
            count += _is_farther(farthest, (some_distances[at], some_rows[at]))
    # 2. Hoare's selection, with no branch on the entries, moves the nearest to the front.
    low, high = 0, count
    while low < len(rows) < high:
        chosen = low + (low + high) * 2_654_435_761 % (high - low)
        pivot, nearer = (pool_distances[chosen], pool_rows[chosen]), low
        _move(pool, high - 1, chosen)
        for at in range(low, high - 1):
            entry = pool_distances[at], pool_rows[at]
            _move(pool, nearer, at)
            pool_distances[nearer], pool_rows[nearer] = entry
            nearer += _is_farther(pivot, entry)
        _move(pool, nearer, high - 1)
        pool_distances[nearer], pool_rows[nearer] = pivot
        low, high = (nearer + 1, high) if nearer < len(rows) else (low, nearer)
    # 3. Places that are left over stay as the farthest was.
    for at in range(len(rows) - 1, -1, -1):
        distance, row = (pool_distances[at], pool_rows[at]) if at < count else farthest
        _sink(heap, at, distance, row)
