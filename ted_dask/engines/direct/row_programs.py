"""Row trees as programs for `replay`, each within a bound on its memory."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ted_dask.engines.direct.kernels.program import (
    STEPS_PER_NODE,
    STEPS_PER_POSITION,
    Draft,
    RowLabels,
    write_program,
)
from ted_dask.engines.direct.kernels.steps import FREE_LISTS, STEP, assign_slots
from ted_dask.engines.direct.kernels.walk import Walk
from ted_dask.engines.direct.lanes import best_gains
from ted_dask.engines.direct.roots import are_top_level
from ted_dask.model.arrays import Array, runs
from ted_dask.model.weights import Weights

# A program has at most this many positions of tables, which take about 100 bytes each.
MAX_POSITIONS = 2**18
# So many labels of one price repay their stand-ins, which are kept to the end.
_MANY_ALIKE = 8


class RowProgram(NamedTuple):
    """Its first steps are a program too, for its first trees."""

    trees: Array
    steps: Array  # empty if its one tree is too large
    stops: Array  # by tree: where its steps stop
    slots: int


def row_labels(weights: Weights) -> RowLabels:
    deletes = np.unique(weights.delete, return_inverse=True)[1]
    prices = deletes * len(weights.rename) + weights.left_class
    _, first, price_of = np.unique(prices, return_index=True, return_inverse=True)
    has_many_alike = np.bincount(price_of)[price_of] >= _MANY_ALIKE
    return RowLabels(best_gains(weights), first[price_of], weights.twin, has_many_alike)


def row_programs(
    walk: Walk, has_top: bool, trees: Array, labels: RowLabels, ceiling: int, most_slots: int
) -> Iterator[RowProgram]:
    """Programs for consecutive runs of `trees`. Narrow lanes hold up to `ceiling`."""
    nodes = np.diff(walk.offsets)
    positions = np.add.reduceat(walk.lengths, walk.first_table[:-1]) + nodes  # with the top table
    is_top_level = are_top_level(walk) if has_top else np.zeros(0, bool)
    pending = [trees[run] for run in reversed(runs((positions[trees], MAX_POSITIONS)))]
    while pending:
        some = pending.pop()
        if positions[some[0]] <= MAX_POSITIONS:
            draft = _blank_draft(nodes[some], int(positions[some].sum()))
            stops = write_program(walk, some, is_top_level, labels, ceiling, draft)
            steps = draft.steps[: stops[-1]]
            slots = assign_slots(steps, *np.zeros((2, len(steps) + FREE_LISTS), np.int32))
            if slots <= most_slots:
                yield RowProgram(some, steps, stops, slots)
                continue
        if len(some) > 1:
            pending += reversed(np.array_split(some, 2))
        else:
            yield RowProgram(some, np.empty(0, STEP), np.zeros(1, np.int64), 0)


def _blank_draft(node_counts: Array, positions: int) -> Draft:
    """Room for trees that share nothing. Most of it is never touched."""
    nodes, largest = int(node_counts.sum()), int(node_counts.max())
    most = 1 + STEPS_PER_NODE * nodes + STEPS_PER_POSITION * positions
    steps = np.empty(most, STEP)
    steps[0] = 0
    most_known = 4 * nodes + positions  # GAINS, ETA, MATCH and its stand-in; ROW
    return Draft(
        steps=steps,
        latest=np.zeros(1, np.int64),
        known=np.zeros(1 << most_known.bit_length(), np.int32),
        forms=np.empty((most, 3), np.int32),
        match_of=np.empty(largest, np.int64),
        row_before=np.empty((2, largest), np.int64),
        totals=np.zeros(largest + 1, np.int64),
    )
