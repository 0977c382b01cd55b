"""The direct engine as a graph, for trees with few large subtrees.

Moving the n x m table would cost more than computing it. So the larger tree is cut into pieces,
each piece's part of the table stays where it was computed, and only the latest rows of the
ancestors' Zhang-Shasha tables travel from one batch of pieces to the next.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ted_dask.engines import direct
from ted_dask.engines.direct.direct_estimates import Extent
from ted_dask.engines.direct.pieces import RightSide
from ted_dask.engines.graphs.tasks import GraphTask
from ted_dask.model.arrays import Array, run_bounds, runs
from ted_dask.model.pair import Pair
from ted_dask.model.tree import Forest

# The ancestors' tables are filled by one chain of tasks, which must stay a small part of the work.
_MOST_ANCESTORS = 200
_BATCH_BYTES = 1 << 27


class _Ancestor(NamedTuple):
    """Entering or leaving a subtree that is too large to be part of a piece."""

    code: int
    is_keyroot: bool
    is_entered: bool


_Event = Forest | _Ancestor
_Arrays = tuple[Array, ...]


def record(pair: Pair, batches: int, window: int) -> tuple[RightSide, list[GraphTask]] | None:
    """The context and tasks, of which the last gives the similarity; None for a deep tree.

    At most `window` batches are under way. Workers would otherwise solve every piece first, fill
    their memory, and leave the chain of rows for the end.
    """
    if len(pair.left.sizes) < len(pair.right.sizes):
        pair = Pair(pair.right, pair.left, pair.weights.transposed())
    columns, left = RightSide.of(*pair), pair.left
    node_bytes, row_bytes = (
        columns.dtype.itemsize * n for n in (len(pair.right.sizes), columns.length)
    )
    limit = max(min(len(left.sizes) // max(batches, 2), _BATCH_BYTES // node_bytes), 1)
    if not 0 < np.count_nonzero(left.sizes > limit) <= _MOST_ANCESTORS:
        return None
    leaves = Forest(np.ones(limit, np.int32), left.codes[:limit])
    row_seconds = _seconds(leaves, pair) / limit
    events = list(_events(left, 0, True, limit, columns.mirrored))
    counts = np.array([len(e.sizes) if isinstance(e, Forest) else 0 for e in events])
    tasks = [GraphTask("row", _no_rows, (), 0.0, 0, 0)]
    tables = 0
    for run in runs((counts, limit)):
        batch, rows = events[run], 0
        for event, count in zip(batch, counts[run].tolist(), strict=True):
            if isinstance(event, _Ancestor) and event.is_keyroot:
                tables += 1 if event.is_entered else -1
            rows += tables * count
        pieces = [event for event in batch if isinstance(event, Forest)]
        seconds = sum(_seconds(piece, pair) for piece in pieces)
        kept, state = int(counts[run].sum()) * node_bytes, (tables + 1) ** 2 * row_bytes
        needs = len(tasks) - 1, len(tasks)
        turn = (max(len(tasks) + 1 - 2 * window, 0),)
        tasks.append(GraphTask("direct", partial(_matches, pieces), turn, seconds, kept, 2 * kept))
        advance = partial(_advance, batch)
        tasks.append(
            GraphTask("row", advance, needs, rows * row_seconds, state, 2 * (kept + state))
        )
    tasks.append(GraphTask("distance", _last_entry, (len(tasks) - 1,), 0.0, 8, row_bytes))
    return columns, tasks


def _seconds(piece: Forest, pair: Pair) -> float:
    return float(Extent.of(direct.Layout.of(piece, pair.right, pair.weights)).seconds)


def _events(
    tree: Forest, node: int, is_keyroot: bool, limit: int, mirrored: bool
) -> Iterator[_Event]:
    """A large subtree in the order of the tables. Its first child continues its table."""
    sizes, starts = tree.sizes, [node + 1]
    while starts[-1] < node + sizes[node]:
        starts.append(starts[-1] + int(sizes[starts[-1]]))
    edges = np.array(starts)[run_bounds((np.diff(starts), limit))].tolist()
    parts = list(itertools.pairwise(edges))
    yield _Ancestor(int(tree.codes[node]), is_keyroot, True)
    for at, (start, stop) in enumerate(reversed(parts) if mirrored else parts):
        if sizes[start] <= limit:
            yield Forest(sizes[start:stop], tree.codes[start:stop])
        else:
            yield from _events(tree, start, at > 0, limit, mirrored)
    # The root's table stays open, as its last row holds the answer.
    yield _Ancestor(int(tree.codes[node]), is_keyroot and node > 0, False)


def _no_rows(columns: RightSide) -> _Arrays:
    return (np.zeros((0, columns.length), columns.dtype),) * 2


def _matches(pieces: Sequence[Forest], columns: RightSide, _turn: _Arrays) -> _Arrays:
    return tuple(map(columns.piece_matches, pieces))


def _advance(
    batch: Sequence[_Event], columns: RightSide, state: _Arrays, matches: _Arrays
) -> _Arrays:
    """The state is each open table's last row, and a stack of rows from before each ancestor."""
    (rows, saved), unused = map(list, state), iter(matches)
    for event in batch:
        if isinstance(event, Forest):
            table = next(unused)
            rows = [columns.after_piece(row, event, table) for row in rows]
        elif event.is_entered:
            rows += [columns.first_row()] * event.is_keyroot
            saved += rows[:-1]
        else:
            own, table = columns.after_path_node(rows.pop(), event.code)
            for at in reversed(range(len(rows))):
                rows[at] = columns.after_ancestor(rows[at], saved.pop(), event.code, table)
            rows += [own] * (not event.is_keyroot)
    return tuple(
        np.array(part, columns.dtype).reshape(-1, columns.length) for part in (rows, saved)
    )


def _last_entry(_: RightSide, state: _Arrays) -> _Arrays:
    rows, _saved = state
    return (rows[0, -1:],)
