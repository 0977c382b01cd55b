"""Match rows: for one node x and each node y of a pack, the weight of matching x to y.

That is eta plus the similarity of their children. The row of an only child is folded into its
parent's, and likewise for columns, which is what lets tables leave only children out.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from ted_dask.engines.direct.kernels.gather import gather
from ted_dask.engines.direct.kernels.pack import Pack
from ted_dask.engines.direct.kernels.running_max import running_max_backwards
from ted_dask.engines.kernels.prices import rename_cost
from ted_dask.jit.decorators import borrowing, inlined
from ted_dask.jit.vectors import (
    INT32,
    address,
    aligned,
    intrinsic,
    lanes,
    load,
    maximum,
    shuffled,
    splat,
    stay_rolled,
    store,
)
from ted_dask.model.arrays import Array

_KEPT_GAINS = 16


class Short(NamedTuple):
    """A pack's short rows, in the lane type."""

    row: Array  # the latest node's match weights
    stored: Array  # its weights from earlier packs
    fresh: Array  # values just read from the long row
    inserts: Array
    has_home: Array  # all ones or zero
    gains: Array  # recent rows of eta for a label that differs from every column's
    gain_deletes: Array  # the delete cost that each of those is for, or -1
    gain_classes: Array  # and the rename class
    codes: Array
    first_alike: Array  # if the weights are spelled: the first position with the same label


@inlined
def make_short(pack: Pack, codes: Array, weights: Any, like: Array) -> Short:
    width = len(pack.has_home)
    rows = aligned(like, (5 + _KEPT_GAINS) * width)
    short = Short(
        rows[:width],
        rows[width : 2 * width],
        rows[2 * width : 3 * width],
        rows[3 * width : 4 * width],
        rows[4 * width : 5 * width],
        rows[5 * width :],
        np.empty(_KEPT_GAINS, np.int64),
        np.empty(_KEPT_GAINS, np.int64),
        np.empty(width, np.int32),
        np.empty(width if weights.rename.ndim == 1 else 0, np.int32),
    )
    for y in range(width):
        stay_rolled()
        short.codes[y] = codes[pack.first_node + min(y, pack.node_count - 1)]
        short.inserts[y] = weights.insert[short.codes[y]]
        short.has_home[y] = -1 if pack.has_home[y] else 0
    for kept in range(_KEPT_GAINS):
        short.gain_deletes[kept] = -1
    if weights.rename.ndim == 1:
        first = np.empty(len(weights.insert), np.int32)
        for y in range(width - 1, -1, -1):
            first[short.codes[y]] = y
        for y in range(width):
            short.first_alike[y] = first[short.codes[y]]
    return short


@borrowing
def _gains_for(short: Short, weights: Any, code: int) -> int:
    """Where in `short.gains` the row for this label starts."""
    delete, kind = weights.delete[code], weights.left_class[code]
    kept: int = ((delete * 40503 >> 8) + kind) & (_KEPT_GAINS - 1)
    width = len(short.codes)
    if short.gain_deletes[kept] != delete or short.gain_classes[kept] != kind:
        short.gain_deletes[kept], short.gain_classes[kept] = delete, kind
        for y in range(width):
            stay_rolled()
            if weights.rename.ndim == 1 and short.first_alike[y] < y:
                short.gains[kept * width + y] = short.gains[kept * width + short.first_alike[y]]
                continue
            other = short.codes[y]
            rename = rename_cost(weights.rename, kind, weights.right_class[other], weights.scale)
            short.gains[kept * width + y] = max(delete + weights.insert[other] - rename, 0)
    return kept * width


@borrowing
def match_homes(
    pack: Pack,
    short: Short,
    weights: Any,
    code: int,
    rows: Array,
    children: int,
    has_only_child: bool,
    has_stored: bool,
) -> None:
    """Make `short.row` x's. `rows[children:]` is the long row for x's children, if not 0.

    An only child's row must be the latest. Nodes not at home here may take `short.stored`.
    """
    gains = _gains_for(short, weights, code)
    delete, twin = splat(rows, weights.delete[code]), weights.twin[code]
    if children:
        gather(pack.before_home, rows, children, short.fresh, 0)
    chain = splat(rows, 0)
    for vector in range(len(short.row) // lanes(rows)):
        stay_rolled()
        at = len(short.row) - (vector + 1) * lanes(rows)
        if has_stored and not pack.any_home[np.uint64(at) // np.uint64(lanes(rows))]:
            chain = load(short.stored, at)
            store(short.row, at, chain)
            continue
        same, other = delete + load(short.inserts, at), load(short.gains, gains + at)
        value = where_equal(short.codes, at, twin, same, other)
        if children:
            value += load(short.fresh, at)
        if has_only_child:
            value = maximum(value, load(short.row, at))
        if has_stored:
            value = _at_home(short, at, value)
        chain = running_max_backwards(pack.chain_masks, vector, value, chain)
        store(short.row, at, chain)


@borrowing
def read_homes(pack: Pack, short: Short, rows: Array, subtree: int) -> None:
    """Put the similarities of x's subtree, from the long row `rows[subtree:]`, in `short.row`."""
    gather(pack.at_home, rows, subtree, short.fresh, 0)
    for at in range(0, len(short.row), lanes(rows)):
        stay_rolled()
        store(short.row, at, _at_home(short, at, load(short.fresh, at)))


@borrowing
def _at_home(short: Short, at: int, value: Any) -> Any:
    has_home = load(short.has_home, at)
    return value & has_home | load(short.stored, at) & ~has_home


@intrinsic
def where_equal(_: Any, codes: Any, at: Any, code: Any, same: Any, other: Any) -> Any:
    """`same` in the lanes where the int32 `codes` from `at` equal `code`, and else `other`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.VectorType(INT32, same.count)
        loaded = builder.load(address(context, builder, signature, arguments, kind), align=1)
        first = builder.insert_element(ir.Constant(kind, None), arguments[2], INT32(0))
        sought = shuffled(builder, first, first, [0] * same.count)
        return builder.select(builder.icmp_unsigned("==", loaded, sought), *arguments[3:])

    return same(codes, at, code, same, other), emit
