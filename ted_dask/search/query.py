"""What a search asks of a block."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.search.indexes.size_search import NO_ROW


class Query(NamedTuple):
    """The probes are `rows` of `trees`. The next three arrays have an entry for each probe.

    A probe meets the block's trees whose place in the meeting order is below its end. In a
    self-join that is how each pair is met only once.
    """

    trees: Batch
    rows: range
    limits: Array  # of the costs' type. The caller may lower them while the search runs
    ends: Array
    own: Array  # the probe's own row in the block, which it does not meet; or NO_ROW
    meeting_order: Array | None = None  # by tree of the block: its place; by default its row
    # If given, it gets whole tiles in place of `Near`: probes, others, distances and which are met.
    take_tile: Callable[[Array, Array, Array, Array], None] | None = None

    @classmethod
    def of_all(cls, trees: Batch, limits: Array, own: Array | None = None) -> "Query":
        """Each of the trees meets the whole block, but for its own row."""
        everyone = np.full(len(trees), NO_ROW)
        return cls(trees, range(len(trees)), limits, everyone, everyone if own is None else own)

    def order_in(self, count: int) -> Array:
        return np.arange(count) if self.meeting_order is None else self.meeting_order

    def met_in(self, count: int) -> Array:
        """How many trees of the block each probe meets."""
        order = self.order_in(count)
        is_own_met = (self.own < count) & (order.take(self.own, mode="clip") < self.ends)
        met: Array = np.searchsorted(np.sort(order), self.ends) - is_own_met
        return met


class Near(NamedTuple):
    """Pairs within their limits."""

    probes: Array  # places in the query's rows
    others: Array  # rows of the block
    distances: Array
    is_backward: bool  # whether the distances are from the others to the probes
