"""The nearest trees so far."""

import numpy as np

from ted_dask.kernels.joins.heaps import keep_nearest, keep_nearest_in_tile
from ted_dask.model.arrays import Array, for_kernel
from ted_dask.model.copies import Copies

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
