"""A large tree in *pieces*: runs of its post-order, each of which starts at a leaf.

The tables that are open at a cut are nested, one for each level. All that they cover before the cut
shrinks to one *stub* a level, a leaf that stands for the last node before the next table starts:

    post-order     a b c d e | f g h        before the cut, h's table has d e, and the root's a to e
    the piece          C   E | f g h        the root's table has the stubs C and E; h's has E

No later cell reads any other column before the cut. So the stubs' values are a piece's border.
"""

from functools import cached_property

import numpy as np

from ted_dask.engines.direct.kernels.piece_trace import Places
from ted_dask.engines.direct.kernels.walk import Walk
from ted_dask.model.arrays import Array, offsets_of, ranges

# A border grows with the square of the tables that are open.
_MOST_OPEN_TABLES = 16
# A cut moves by up to this share of a piece to have one table less open.
_SHIFT_A_TABLE = 0.04


def positions_before(walk: Walk) -> Array:
    """By node, about how many positions of tables the nodes before it have."""
    sizes, levels = walk.sizes, walk.levels
    ends_path = (np.append(levels[1:], 0) != levels) | (sizes[1:] == 1)
    has_no_table = (sizes[:-1] == 1) & ends_path
    return offsets_of(np.where(sizes[1:] == sizes[:-1] + 1, 1, levels + 1 - has_no_table))


def cuts_for(walk: Walk, count: int) -> Array:
    """Where up to `count` pieces of about equal length start, and then where the last stops."""
    passed, levels = positions_before(walk), walk.levels
    leaves = np.flatnonzero((walk.sizes[:-1] == 1) & (levels <= _MOST_OPEN_TABLES))
    in_pieces = passed[leaves] * (count / passed[-1])
    nearest = np.rint(in_pieces)
    order = np.lexsort((np.abs(in_pieces - nearest) + _SHIFT_A_TABLE * levels[leaves], nearest))
    best = order[np.diff(nearest[order], prepend=0) > 0]
    return np.concatenate([[0], leaves[best[nearest[best] < count]], [len(levels)]])


def border_size(walk: Walk, cuts: Array) -> Array:
    """By cut, the positions of all stubs: a table has one for its level and each deeper one."""
    levels = np.append(walk.levels, 1)[cuts].astype(np.int64)
    sizes: Array = levels * (levels + 1) // 2
    return sizes


class Piece:
    """Its own post-order has the stubs first, and then the nodes from `start` up to `stop`."""

    def __init__(self, whole: Walk, start: int, stop: int) -> None:
        self._whole, self.start, self.stop = whole, start, stop
        self.stubs = int(whole.levels[start])
        first, last = whole.stops.searchsorted([start, stop], "right")
        open_at_stop = last + np.flatnonzero(whole.starts[last:] < stop)
        self._tables = np.append(np.arange(first, last), open_at_stop)
        self.open_at_stop = len(open_at_stop)

        ends = np.arange(start + 1, stop + 1)
        leaves = self._own_leaves(ends - whole.sizes[start:stop])
        leaves = np.append(np.arange(self.stubs), leaves)
        self._sizes = np.append(np.arange(len(leaves)) + 1 - leaves, 0).astype(np.int32)
        self._starts = self._own_leaves(whole.starts[self._tables])
        self._stops = np.minimum(whole.stops[self._tables], stop) - start + self.stubs

        # The long row: each table's nodes, but for the only children off its path.
        nodes = ranges(self._starts, self._stops - self._starts)
        table_of = np.arange(len(self._tables)).repeat(self._stops - self._starts)
        is_only_child = self._sizes[nodes + 1] == self._sizes[nodes] + 1
        is_kept = ~is_only_child | (leaves[nodes] == self._starts[table_of])
        self._nodes = nodes[is_kept]
        self.firsts = offsets_of(np.bincount(table_of[is_kept]))  # by table: its first position
        self.length = len(self._nodes)

    def _own_leaves(self, leaves: Array) -> Array:
        is_inside = leaves >= self.start
        return np.where(is_inside, leaves - self.start + self.stubs, self._whole.levels[leaves])

    @cached_property
    def codes(self) -> Array:
        codes: Array = self._whole.codes[self._whole.nodes[self.start : self.stop]]
        return codes

    @cached_property
    def open_at_start(self) -> Array:
        """The tables that have stubs, by level."""
        return np.flatnonzero(self._starts < self.stubs)[::-1]

    @cached_property
    def inlets(self) -> Array:
        """The stubs' positions in the long row, by table and then by level."""
        return ranges(self.firsts[self.open_at_start], np.arange(self.stubs, 0, -1))

    @cached_property
    def outlets(self) -> Array:
        """The positions that the next piece's `inlets` stand for. After the last piece, its end."""
        tables = len(self._tables) - 1 - np.arange(max(self.open_at_stop, 1))
        nodes = np.append(self._starts[tables[1:]], self._stops[-1]) - 1
        found = [
            first + self._nodes[first:stop].searchsorted(nodes[level:])
            for level, (first, stop) in enumerate(self.firsts[[tables, tables + 1]].T.tolist())
        ]
        return np.concatenate(found)

    @cached_property
    def as_columns(self) -> Walk:
        """The piece as a forest of its own, numbered so that its short row has no gap."""
        count = len(self._sizes) - 1
        codes = np.append(self.codes[::-1], self.codes[:1].repeat(self.stubs))
        levels = np.append(np.arange(self.stubs), self._whole.levels[self.start : self.stop])
        nodes = np.arange(count - 1, -1, -1), self._sizes, levels.astype(np.int32)
        tables = self._starts, self._stops, np.diff(self.firsts), np.array([0, len(self._tables)])
        return Walk(np.array([0, count]), codes, np.ones(count, bool), *nodes, *tables)

    @cached_property
    def as_rows(self) -> Walk:
        """The whole walk, narrowed to the piece's nodes and tables."""
        whole, tables = self._whole, self._tables
        return whole._replace(
            offsets=np.array([self.start, self.stop]),
            starts=whole.starts[tables],
            stops=whole.stops[tables],
            lengths=np.diff(self.firsts),
            first_table=np.array([0, len(tables)]),
        )

    @cached_property
    def first_lines(self) -> Array:
        """By table, the position of its first node that is no stub."""
        lines: Array = self.firsts[:-1] + np.maximum(self.stubs - self._starts, 0)
        return lines

    @cached_property
    def places(self) -> Places:
        whole, leaves = self._whole, self._whole.starts[self._tables]
        stand_for = np.append(leaves[self.open_at_start][1:], self.start)[: self.stubs] - 1
        nodes = np.append(stand_for, np.arange(self.start, self.stop))[self._nodes]
        order = np.argsort(leaves)
        spans = self.firsts[order], self.firsts[order + 1]
        return Places(self.start, self.codes, whole.sizes, leaves[order], *spans, nodes)
