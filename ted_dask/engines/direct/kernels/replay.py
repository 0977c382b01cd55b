"""Runs a program on one pack. `steps` says what each kind of step computes."""

from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.direct.kernels.gather import Gather, gathered
from ted_dask.engines.direct.kernels.matches import where_equal
from ted_dask.engines.direct.kernels.running_max import running_max
from ted_dask.engines.direct.kernels.steps import ETA, GAINS, MATCH, ROW, SHORT, SPREAD, TOP, WIDEN
from ted_dask.engines.kernels.prices import rename_cost
from ted_dask.jit.decorators import borrowing, kernel
from ted_dask.jit.vectors import (
    lanes,
    load,
    load_widened,
    maximum,
    splat,
    stay_rolled,
    store,
)
from ted_dask.model.arrays import Array


class LongPlan(NamedTuple):
    masks: Array  # for the running maximum within each table
    before_subtree: Gather  # from the same long row
    expansion: Gather  # from the short row


class PackPlan(NamedTuple):
    """A pack in one lane type."""

    rows: Array  # every slot; the two lane types view the same memory
    stride: int  # between slots
    paths: LongPlan
    top: LongPlan
    chain_masks: Array  # for the running maximum up each chain of only children
    children: Gather  # from the paths' long row to the short row
    codes: Array  # by short position
    inserts: Array  # the same, in the lane type


class Outputs(NamedTuple):
    """A similarity goes to `out[row_targets[row tree] + column_targets[tree of the pack]]`."""

    out: Array
    row_targets: Array
    column_targets: Array
    ends: Array  # by tree of the pack: where a last row has its similarity, or -1 for none
    root_kinds: Array  # by row tree
    root_gains: Array  # by that kind and tree of the pack: what roots that are set aside add


@kernel
def replay(
    steps: Array,
    narrow: PackPlan,
    wide: PackPlan,
    weights: Any,
    in_pack: Array,
    held_in: Array,
    outputs: Outputs,
) -> None:
    """Carry out steps that have their slots. Slot 0 must hold zeros.

    `in_pack` says by right code whether the pack has the label. `held_in` starts as zeros, and says
    by slot where its row really is: there, or in the slot of its stand-in.
    """
    for number in range(1, len(steps)):
        step = steps[number]
        if step.stand_in and not in_pack[np.uint32(step.twin)]:
            held_in[np.uint32(step.target)] = step.stand_in
            continue
        held_in[np.uint32(step.target)] = step.target
        # Only a `source` can have a stand-in, or the MATCH of an only child.
        source, above = held_in[np.uint32(step.source)], held_in[np.uint32(step.above)]
        if step.kind == WIDEN:
            _widen(step, source, narrow, wide)
        elif step.is_wide:
            _carry_out(step, source, above, wide, weights, outputs)
        else:
            _carry_out(step, source, above, narrow, weights, outputs)


@borrowing
def _carry_out(
    step: Any, source_slot: int, above_slot: int, pack: PackPlan, weights: Any, outputs: Outputs
) -> None:
    rows, stride, long = pack.rows, pack.stride, pack.top if step.layout == TOP else pack.paths
    source, target = source_slot * stride, step.target * stride
    above, before = above_slot * stride, step.before * stride
    if step.kind == ROW:
        _row(long, rows, source, above, before, target, step.is_read)
    elif step.kind == SPREAD:
        further = long.expansion.vectors
        for vector in range(long.expansion.vectors):
            stay_rolled()
            value, further = gathered(long.expansion, vector, further, rows, source)
            store(rows, target + vector * lanes(rows), value)
    elif step.kind == MATCH:
        _match(pack, source, above, before, target)
    elif step.kind == ETA:
        delete, twin = splat(rows, weights.delete[step.code]), weights.twin[step.code]
        for at in range(0, len(pack.codes), lanes(rows)):
            stay_rolled()
            same, other = delete + load(pack.inserts, at), load(rows, source + at)
            store(rows, target + at, where_equal(pack.codes, at, twin, same, other))
    elif step.kind == GAINS:
        cost, kind = weights.delete[step.code], weights.left_class[step.code]
        for y in range(len(pack.codes)):
            stay_rolled()
            code = np.uint64(pack.codes[y])
            rename = rename_cost(weights.rename, kind, weights.right_class[code], weights.scale)
            rows[np.uint64(target + y)] = max(cost + weights.insert[code] - rename, 0)
    else:
        row_target, root_kind = outputs.row_targets[step.code], outputs.root_kinds[step.code]
        for tree in range(len(outputs.ends)):
            stay_rolled()
            end = outputs.ends[tree]
            similarity = rows[np.uint64(source + end if end >= 0 else 0)]
            entry = np.uint64(row_target + outputs.column_targets[tree])
            outputs.out[entry] = outputs.root_gains[root_kind, tree] + np.int64(similarity)


@borrowing
def _row(
    plan: LongPlan, rows: Array, match: int, above: int, before: int, target: int, is_read: bool
) -> None:
    """S(x, y) = max(S(x - 1, y), S(x', y') + match(x, y), S(x, y - 1)), for every y."""
    value, further = splat(rows, 0), plan.before_subtree.vectors
    for vector in range(plan.before_subtree.vectors):
        stay_rolled()
        at = vector * lanes(rows)
        matched = load(rows, match + at)
        if before:
            earlier, further = gathered(plan.before_subtree, vector, further, rows, before)
            matched += earlier
        best = maximum(load(rows, above + at), matched)
        value = running_max(plan.masks, vector, best, value) if is_read else best
        store(rows, target + at, value)


@borrowing
def _match(pack: PackPlan, eta: int, only_child: int, children: int, target: int) -> None:
    """match(x, y) for every y. On both sides, a parent takes its only child's if that is larger."""
    rows = pack.rows
    value, further = splat(rows, 0), pack.children.vectors
    for vector in range(pack.children.vectors):
        stay_rolled()
        at = vector * lanes(rows)
        best = load(rows, eta + at)
        if children:
            below, further = gathered(pack.children, vector, further, rows, children)
            best = maximum(best + below, load(rows, only_child + at))
        value = running_max(pack.chain_masks, vector, best, value)
        store(rows, target + at, value)


@borrowing
def _widen(step: Any, source_slot: int, narrow: PackPlan, wide: PackPlan) -> None:
    vectors = wide.top.expansion.vectors if step.layout == TOP else wide.paths.expansion.vectors
    source, target = source_slot * narrow.stride, step.target * wide.stride
    for vector in range(wide.children.vectors if step.layout == SHORT else vectors):
        stay_rolled()
        at = vector * lanes(wide.rows)
        store(wide.rows, target + at, load_widened(narrow.rows, source + at, wide.rows))
