"""Column trees as a pack for `replay`: laid out once, then planned for each lane type."""

from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.direct.kernels.gather import plan_gather
from ted_dask.engines.direct.kernels.replay import LongPlan, PackPlan
from ted_dask.engines.direct.kernels.running_max import plan_running_max
from ted_dask.engines.direct.kernels.tile_pack import LongRow, ShortRow, lay_out
from ted_dask.engines.direct.kernels.walk import Walk
from ted_dask.jit.cpu import VECTOR_BYTES
from ted_dask.model.arrays import Array


def slot_bytes(positions: int, lane: np.dtype[Any]) -> int:
    """Room for a row and a shuffle's window, in an odd number of vectors, to suit the cache."""
    return ((positions * lane.itemsize // VECTOR_BYTES + 2) | 1) * VECTOR_BYTES


class LaidOut(NamedTuple):
    paths: LongRow
    top: LongRow
    short: ShortRow
    lengths: tuple[int, int, int]  # of those three
    ends: Array  # by tree: the position of its similarity in a last row, or -1

    @classmethod
    def of(cls, walk: Walk, has_top: bool, trees: Array, nodes: int, length: int) -> "LaidOut":
        """The `trees` have this many `nodes`, and their paths' tables at most this `length`."""
        paths, top = LongRow(*_blank(length, -1)), LongRow(*_blank(nodes, -1))
        short, ends = ShortRow(*_blank(nodes, 0)), np.empty(len(trees), np.int64)
        length = lay_out(walk, trees, False, paths, short, ends)
        top_length = lay_out(walk, trees, True, top, short, ends) if has_top else 0
        return cls(paths, top, short, (length, top_length, nodes), ends)

    def plan(self, rows: Array, stride_bytes: int, inserts: Array) -> PackPlan:
        """For the lane type of `rows`. `inserts` are the costs by code."""
        lane_bytes, lanes = rows.itemsize, VECTOR_BYTES // rows.itemsize
        paths, top, nodes = (length + -length % lanes for length in self.lengths)
        codes = self.short.codes[:nodes]
        return PackPlan(
            rows=rows,
            stride=stride_bytes // lane_bytes,
            paths=_plan_long(self.paths, paths, lane_bytes),
            top=_plan_long(self.top, top, lane_bytes),
            chain_masks=plan_running_max(self.short.continues[:nodes], lane_bytes, False),
            children=plan_gather(self.short.children[:nodes].copy(), lane_bytes),
            codes=codes,
            inserts=inserts[codes].astype(rows.dtype),
        )


def _blank(length: int, last_field: int) -> tuple[Array, Array, Array]:
    """The fields of a row, with room to fill its last vector."""
    room = length + VECTOR_BYTES
    return np.zeros(room, bool), np.full(room, -1, np.int32), np.full(room, last_field, np.int32)


def _plan_long(row: LongRow, length: int, lane_bytes: int) -> LongPlan:
    return LongPlan(
        masks=plan_running_max(row.continues[:length], lane_bytes, False),
        before_subtree=plan_gather(row.before_subtree[:length].copy(), lane_bytes),
        expansion=plan_gather(row.node[:length].copy(), lane_bytes),
    )
