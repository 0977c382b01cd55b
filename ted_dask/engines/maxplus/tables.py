"""Max-plus tables in memory, and the table of subtree similarities found so far."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ted_dask.engines.maxplus.kernels.entries import copy_entries
from ted_dask.engines.maxplus.spines import HasNodes, positions
from ted_dask.jit.table_rows import INDEX_TYPE, minus_infinity, view_type
from ted_dask.model.arrays import Array

# An array, or a `Deferred` that stands for one; None where nobody wants the table. Rows are where
# paths start and columns where they end. The recursion only slices and transposes them.
Table = Any


def is_transposed(table: Array) -> bool:
    return bool(table.strides[0] == table.itemsize != table.strides[1])


def assemble(shape: tuple[int, int], dtype: Any, parts: Sequence[tuple[int, int, Array]]) -> Array:
    """A table of parts, each with its top row and left column; minus infinity elsewhere."""
    if len(parts) == 1 and parts[0][2].shape == shape:
        return parts[0][2]
    table = np.empty(shape, dtype, "F" if parts and is_transposed(parts[0][2]) else "C")
    if sum(part.size for _, _, part in parts) < table.size:
        table[...] = minus_infinity(dtype)
    for top, left, part in parts:
        table[top : top + part.shape[0], left : left + part.shape[1]] = part
    return table


def retyped(table: Array, dtype: Any) -> Array:
    """A copy in another type, which must hold the finite entries."""
    copy = table.astype(dtype)
    np.copyto(copy, minus_infinity(dtype), where=table < 0)
    return copy


def nothing_matched(size: int, dtype: Any) -> Array:
    """The similarities to an empty forest: 0 on and above the diagonal. It takes one row's room."""
    line = np.zeros(2 * size + 1, dtype)
    line[:size] = minus_infinity(dtype)
    strides = -line.itemsize, line.itemsize
    return np.lib.stride_tricks.as_strided(line[size:], (size, size), strides, writeable=False)


class Known:
    """sim(sub(v), sub(v')) for v in `left` and v' in `right`; 0 until written."""

    def __init__(self, left: Array, right: Array, counts: tuple[int, int], dtype: Any) -> None:
        self.values = np.zeros((len(left), len(right)), dtype)
        # The extra last entry sends a blank to -1, like every node that is not held.
        self._places = [np.full(count + 1, -1, np.int32) for count in counts]
        for places, nodes in zip(self._places, (left, right), strict=True):
            places[nodes] = positions(0, len(nodes))
        self._copy = _compiled_copy(self.values.dtype)

    def read(self, rows: HasNodes, columns: HasNodes) -> Array:
        """A copy, with the nodes of either input as its rows."""
        table = np.zeros((len(rows.nodes), len(columns.nodes)), self.values.dtype)
        self._copy(*self._locate(rows, columns), *_whole(table))
        return table

    def write(self, rows: HasNodes, columns: HasNodes, table: Array) -> None:
        """Keep those entries of `table` whose nodes are held."""
        self._copy(*_whole(table), *self._locate(rows, columns))

    @contextlib.contextmanager
    def editing(self, left: HasNodes, right: HasNodes) -> Iterator[Array]:
        """A table to change, for ascending nodes. It is a view where they are held side by side."""
        _, *places = self._locate(left, right)
        if all(at[-1] - at[0] == len(at) - 1 for at in places):
            yield self.values[tuple(slice(at[0], at[-1] + 1) for at in places)]
        else:
            yield (table := self.read(left, right))
            self.write(left, right, table)

    def _locate(self, rows: HasNodes, columns: HasNodes) -> tuple[Array, Array, Array]:
        values = self.values.T if rows.side else self.values
        return (
            values,
            self._places[rows.side][rows.nodes],
            self._places[columns.side][columns.nodes],
        )


def _whole(table: Array) -> tuple[Array, Array, Array]:
    return table, positions(0, table.shape[0]), positions(0, table.shape[1])


@functools.cache
def _compiled_copy(dtype: np.dtype[Any]) -> Any:
    source, target = (view_type(dtype, readonly) for readonly in (True, False))
    index, dispatcher = INDEX_TYPE, copy_entries
    return dispatcher.compile((source, index, index, target, index, index))  # type: ignore[attr-defined]
