"""A best mapping from the borders of a wavefront. Only the legs that it crosses are run again."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ted_dask.engines.direct.kernels.piece_trace import COLUMN, ROW, trace_pieces
from ted_dask.engines.direct.wavefront import Wavefront
from ted_dask.model.arrays import Array


def matched_nodes(wavefront: Wavefront, legs: Sequence[Sequence[Array]]) -> Array:
    """The matched row nodes above their column nodes, in pre-order numbers, given all `legs`."""
    rows, columns, width = wavefront.rows, wavefront.columns, len(wavefront.runs)
    partners = np.full(len(rows.nodes), -1)
    waiting: dict[tuple[int, int], list[Array]] = defaultdict(list)

    def file(cells: Array) -> None:
        down = wavefront.row_cuts.searchsorted(cells[:, ROW], "right") - 1
        across = wavefront.column_cuts.searchsorted(cells[:, COLUMN], "right") - 1
        for cell, row, column in zip(cells, down.tolist(), across.tolist(), strict=True):
            waiting[row, column].append(cell)

    file(np.array([[0, 0, len(rows.nodes) - 1, len(columns.nodes) - 1]]))
    while waiting:
        row, last = max(waiting)
        run = next(at for at, pieces in enumerate(wavefront.runs) if last in pieces)
        above = legs[(row - 1) * width + run] if row else ()
        before = legs[row * width + run - 1] if run else ()
        for column, borders in reversed(wavefront.borders_up_to(last, row, run, above, before)):
            if cells := waiting.pop((row, column), None):
                record = wavefront.meet(row, column, *borders, records=True).record
                file(_traced(wavefront, row, column, record, cells, partners))
                del record  # or two would be held at once
    matched = np.flatnonzero(partners >= 0)
    return np.array([rows.nodes[matched], columns.nodes[partners[matched]]])


def _traced(
    wavefront: Wavefront, row: int, column: int, record: Array, cells: list[Array], partners: Array
) -> Array:
    """Enters the matches of one meeting, and returns the cells that are left for earlier ones."""
    rows, columns = wavefront.piece(0, row), wavefront.piece(1, column)
    pending, beyond = np.empty((2, len(cells) + rows.stop - rows.start + 1, 4), np.int64)
    pending[: len(cells)] = cells
    sides = rows.places, columns.places
    count = trace_pieces(*sides, record, wavefront.weights, pending, len(cells), beyond, partners)
    return beyond[:count].copy()
