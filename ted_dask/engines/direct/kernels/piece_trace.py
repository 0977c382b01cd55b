"""Tracing a best mapping back through the recorded tables of two pieces.

A cell that equals its neighbour above or on its left owes its value to that neighbour. Any other
matches its two nodes, and then two cells are left to explain: the one before both subtrees, and the
one for their children. Nodes are post-order positions, and a table is named by its first leaf.
"""

from typing import Any, NamedTuple

from ted_dask.engines.direct.kernels.walk import is_only_child
from ted_dask.engines.kernels.prices import eta
from ted_dask.jit.decorators import borrowing, kernel
from ted_dask.jit.vectors import intp
from ted_dask.model.arrays import Array

# The columns of a list of cells.
ROW_TABLE, COLUMN_TABLE, ROW, COLUMN = range(4)


class Places(NamedTuple):
    """Where one piece's nodes are in the record."""

    start: int  # its first node
    codes: Array  # by node from that one
    sizes: Array  # by node of the whole tree
    tables: Array  # ascending
    firsts: Array  # by table: its first position
    stops: Array
    nodes: Array  # by position; for a stub, the node that it stands for


@borrowing
def _search(ascending: Array, low: int, high: int, value: int) -> int:
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if ascending[middle] <= value else (low, middle)
    return low


@borrowing
def _locate(places: Places, table: int, node: int) -> tuple[int, int]:
    """The table's first position, and the node's."""
    at = _search(places.tables, intp(0), len(places.tables), table)
    return places.firsts[at], _search(places.nodes, places.firsts[at], places.stops[at], node)


@borrowing
def _best_of_chains(
    rows: Places, columns: Places, record: Array, weights: Any, x: int, y: int, enough: int
) -> tuple[int, int, int]:
    """x and y stand for their chains of only children. The two that match best, and their eta."""
    row_table, column_table = x + 1 - rows.sizes[x], y + 1 - columns.sizes[y]
    best, found, i = -1, (x, y, 0), x
    while best < enough and (i == x or (i >= row_table and is_only_child(rows.sizes, i))):
        j = y
        while best < enough and (j == y or (j >= column_table and is_only_child(columns.sizes, j))):
            gain = value = eta(
                weights, rows.codes[i - rows.start], columns.codes[j - columns.start]
            )
            if i > row_table and j > column_table:
                line, at = _locate(rows, row_table, i - 1)[1], _locate(columns, column_table, j - 1)
                value += intp(record[line, at[1]])
            if value > best:
                best, found = value, (i, j, gain)
            j -= 1
        i -= 1
    return found


@borrowing
def _push(cells: Array, count: int, row_table: int, column_table: int, x: int, y: int) -> int:
    if x < row_table or y < column_table:
        return count  # one of the two forests is empty
    cell = cells[count]
    cell[ROW_TABLE], cell[COLUMN_TABLE], cell[ROW], cell[COLUMN] = row_table, column_table, x, y
    return count + 1


@kernel
def trace_pieces(
    rows: Places,
    columns: Places,
    record: Array,
    weights: Any,
    pending: Array,
    count: int,
    beyond: Array,
    partners: Array,
) -> int:
    """Explain the first `count` pending cells, and enter the matches in `partners`, by row node.

    Returns how many cells are left for earlier pieces, in `beyond`. Both lists need room for one
    more cell for each row node.
    """
    left: int = intp(0)
    while count:
        count -= 1
        row_table, column_table = pending[count, ROW_TABLE], pending[count, COLUMN_TABLE]
        x, y = pending[count, ROW], pending[count, COLUMN]
        value = 1
        if x >= rows.start and y >= columns.start:
            top, line = _locate(rows, row_table, x)
            first, at = _locate(columns, column_table, y)
            value = intp(record[line, at])
            while value and x >= rows.start and y >= columns.start:
                if line > top and record[line - 1, at] == value:
                    line -= 1
                elif at > first and record[line, at - 1] == value:
                    at -= 1
                else:
                    break
                x, y = rows.nodes[line], columns.nodes[at]
        if not value:
            continue
        if x < rows.start or y < columns.start:
            left = _push(beyond, left, row_table, column_table, x, y)
            continue
        i, j, gain = _best_of_chains(rows, columns, record, weights, x, y, value)
        if gain:
            partners[i] = j
        row_leaf, column_leaf = x + 1 - rows.sizes[x], y + 1 - columns.sizes[y]
        count = _push(pending, count, row_table, column_table, row_leaf - 1, column_leaf - 1)
        count = _push(pending, count, row_leaf, column_leaf, i - 1, j - 1)
    return left
