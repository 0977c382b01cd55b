"""BBD and LRBBD: border-to-border distances in an alignment graph, by Mao's decomposition.

FED, UFED and the cut similarity are BBD with the known subtree similarities as weights.
"""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ted_dask.engines.maxplus.kernels.border import Axis, border_distances
from ted_dask.engines.maxplus.solver import Solver, Work
from ted_dask.engines.maxplus.spines import Strip
from ted_dask.engines.maxplus.tables import Table
from ted_dask.model.arrays import Array, for_kernel

# Every vector holds a number of lanes that divides this.
_LANES = 32
# A kernel cannot be interrupted, so longer sweeps are divided even in one process.
_LONGEST_SECONDS = 0.25


class Border(NamedTuple):
    """The four blocks of a BBD table for forests f and g. Each is named from source to target."""

    ff: Table  # sim(f[x:y], g)
    fg: Table  # sim(f[x:], g[:y'])
    gf: Table  # sim(f[:y], g[x':])
    gg: Table  # sim(f, g[x':y'])

    def swapped(self) -> "Border":
        return Border(self.gg, self.gf, self.fg, self.ff)

    def mirrored(self) -> "Border":
        """The same distances with every path reversed: the paper's reverse symmetry."""
        tables = self.ff, self.gf, self.fg, self.gg
        return Border(*(None if table is None else table.T for table in tables))


EVERY = Border._fields


def bbd(solver: Solver, f: Axis, g: Axis, weights: Table, to_f: bool, to_g: bool) -> Border:
    """cor:bbd_algo, for the targets along f, along g or both.

    With only the targets along the smaller forest this is LRBBD (cor:lrbbd_algo) with its paths
    reversed, and no table is quadratic in the larger forest.
    """
    cutoffs, is_cut = solver.problem.cutoffs, f.is_cut or g.is_cut
    if min(len(f.ends), len(g.ends)) <= (cutoffs.cut if is_cut else cutoffs.sweep):
        ff, gf = sweeps(solver, f, g, weights, True) if to_f else (None, None)
        fg, gg = sweeps(solver, f, g, weights, False) if to_g else (None, None)
        return Border(ff, fg, gf, gg)
    shapes = [
        (len(source.entries), len(target.exits)) if is_wanted else None
        for source in (f, g)
        for target, is_wanted in ((f, to_f), (g, to_g))
    ]
    seconds = to_f * solver.estimate.sweep(f.exits, len(g.ends))
    seconds += to_g * solver.estimate.sweep(g.exits, len(f.ends))
    return Border(*solver.stage(Work("bbd", seconds, shapes), _divide, f, g, weights, to_f, to_g))


def _divide(solver: Solver, f: Axis, g: Axis, weights: Table, to_f: bool, to_g: bool) -> Border:
    """lem:fed_decomp: decompose the larger forest."""
    if len(f.ends) >= len(g.ends):
        border = _decompose(solver, f.ends, Axis.whole(g.ends), weights, to_f, to_g)
    else:
        border = _decompose(solver, g.ends, Axis.whole(f.ends), weights.T, to_g, to_f).swapped()
    picks = [(source.entries, target.exits) for source in (f, g) for target in (f, g)]
    return Border(*(_pick(solver, table, *at) for table, at in zip(border, picks, strict=True)))


def _decompose(
    solver: Solver, ends: Array, g: Axis, weights: Table, to_f: bool, to_g: bool
) -> Border:
    """One transition of alg:mao_decomp on the forest `ends`."""
    count = len(ends)

    def part(start: int, stop: int, is_last: bool) -> Border:
        # A path to a target in a later part crosses this one to its end.
        axis = Axis.whole(ends[start:stop] - np.int32(start))
        return bbd(solver, axis, g, weights[start:stop, :], to_f, to_g or not is_last)

    solver.counts["bbd" if to_f else "lrbbd"] += 1
    start, stop = _synchronous_subforest(ends)
    if start == 0 or (
        stop == count and ends[:start][ends[:start] <= count].max(initial=0) <= start
    ):
        solver.counts["mao-two"] += 1
        middle = start or stop
        return _patch_two(solver, part(0, middle, False), part(middle, count, True), to_g)
    solver.counts["mao-three"] += 1
    through = part(start, stop, stop == count)
    if stop < count:
        through = _patch_two(solver, through, part(stop, count, True), to_g)
    through = _patch_two(solver, part(0, start, False), through, to_g)
    outer_ends = np.delete(ends, slice(start, stop))
    outer_ends[outer_ends > start] -= stop - start
    outer_weights = solver.block([[weights[:start, :]], [weights[stop:, :]]])
    around = bbd(solver, Axis.whole(outer_ends), g, outer_weights, to_f, to_g)
    return _patch_three(solver, through, around, start, stop)


def _synchronous_subforest(ends: Array) -> tuple[int, int]:
    """A run of sibling subtrees with at least half of the nodes, or a balanced first part."""
    count = len(ends)
    after = np.where(ends > count, np.arange(count) + 1, ends)
    reached = np.maximum.accumulate(after)
    boundaries = np.flatnonzero(reached[:-1] == np.arange(1, count)) + 1
    if len(boundaries):
        middle = int(boundaries[np.argmin(np.abs(2 * boundaries - count))])
        if 4 * min(middle, count - middle) >= count:
            return 0, middle
    start, stop = 0, count
    while True:
        if after[start] == stop:
            smaller = start + 1, stop
        else:
            last = start + int(np.argmax(after[start:stop] == stop))
            is_first = after[start] - start < stop - last
            smaller = (int(after[start]), stop) if is_first else (start, last)
        if 2 * (smaller[1] - smaller[0]) < count:
            return start, stop
        start, stop = smaller


def _patch_two(solver: Solver, first: Border, second: Border, to_g: bool) -> Border:
    """lem:fed_patch_two and lem:fed_patch_two_lr: f is one forest followed by another."""
    ff = fg = gf = gg = None
    # The position between the two forests is the last of one and the first of the other.
    entering = first.fg[:-1, :]
    if second.ff is not None:
        onward = solver.product((entering, second.gf))
        ff = solver.block([[first.ff[:-1, :-1], onward], [None, second.ff]])
        gf = solver.block([[first.gf[:, :-1], solver.product((first.gg, second.gf))]])
    if to_g:
        fg = solver.block([[solver.product((entering, second.gg))], [second.fg]])
        gg = solver.product((first.gg, second.gg))
    return Border(ff, fg, gf, gg)


def _patch_three(solver: Solver, through: Border, around: Border, start: int, stop: int) -> Border:
    """lem:fed_patch_three and lem:fed_patch_three_lr.

    A path runs `through` the subforest from `start` to `stop`, or `around` it by an ancestor.
    """

    def larger(table: Table, other: Table, from_f: bool, to_f: bool) -> Table:
        if table is None:
            return None
        other = other[: start + 1, :] if from_f else other
        other = other[:, start:] if to_f else other
        work = Work("bbd-merge", solver.estimate.copying(*table.shape), [table.shape])
        return solver.task(work, _raise_corner, table, other)[0]

    return Border(
        larger(through.ff, around.ff, True, True),
        larger(through.fg, around.fg, True, False),
        larger(through.gf, around.gf, False, True),
        larger(through.gg, around.gg, False, False),
    )


def _raise_corner(_: Solver, table: Array, other: Array) -> tuple[Array]:
    raised = table.copy()
    corner = raised[: other.shape[0], table.shape[1] - other.shape[1] :]
    np.maximum(corner, other, out=corner)
    return (raised,)


def _pick(solver: Solver, table: Table, rows: Array, columns: Array) -> Table:
    if table is None:
        return None
    table = table[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    if len(rows) == table.shape[0]:
        return table
    shape = len(rows), len(columns)
    work = Work("bbd-select", solver.estimate.copying(*shape), [shape])
    return solver.task(work, _take_rows, table, rows - rows[0])[0]


def _take_rows(_: Solver, table: Array, rows: Array) -> tuple[Array]:
    return (table[rows],)


def sweeps(
    solver: Solver, f: Axis, g: Axis, weights: Table, along_f: bool, origins: Sequence[int] = (0,)
) -> tuple[Table, Table]:
    """The tables from f and from g to the exits of one of them, in as many tasks as it takes.

    The first has one block of rows for each of the `origins`, the positions of g where paths start.
    """
    heights = len(f.entries) * len(origins), len(g.entries)
    exits, across = (f.exits, len(g.ends)) if along_f else (g.exits, len(f.ends))
    seconds = solver.estimate.sweep(exits, across)
    longest = min(solver.grain, _LONGEST_SECONDS)
    if seconds <= longest:
        work = Work("bbd", seconds, [(height, len(exits)) for height in heights])
        from_f, from_g = solver.task(work, _sweep, f, g, weights, origins, exits, along_f)
        return from_f, from_g
    # A target's sweep covers the subrectangle before it, so later targets cost more.
    passed = np.cumsum(exits + 1)
    shares = np.linspace(0, passed[-1], math.ceil(seconds / longest) + 1)[1:-1]
    cuts = np.unique(np.searchsorted(passed, shares) // _LANES * _LANES)
    results = []
    for some in np.split(exits, cuts[cuts > 0]):
        shapes = [(height, len(some)) for height in heights]
        work = Work("bbd", solver.estimate.sweep(some, across), shapes)
        results.append(solver.task(work, _sweep, f, g, weights, origins, some, along_f))
    from_f, from_g = (solver.block([tables]) for tables in zip(*results, strict=True))
    return from_f, from_g


def _sweep(
    solver: Solver,
    f: Axis,
    g: Axis,
    weights: Array,
    origins: Sequence[int],
    exits: Array,
    along_f: bool,
) -> tuple[Array, Array]:
    """The direct solver. It keeps a row of g for each open ancestor in f."""
    solver.counts["sweep"] += 1
    exits = for_kernel(exits)
    far = np.full(len(exits), len((g if along_f else f).ends), np.int32)
    from_f = np.empty((len(f.entries) * len(origins), len(exits)), solver.dtype)
    from_g = np.empty((len(g.entries), len(exits)), solver.dtype)
    f, g = (Axis(*map(for_kernel, axis)) for axis in (f, g))
    targets = (exits, far) if along_f else (far, exits)
    border_distances(f, g, for_kernel(weights), np.array(origins), targets, from_f, from_g)
    return from_f, from_g


def fed(solver: Solver, f: Strip, g: Strip, wanted: Collection[str] = EVERY) -> Border:
    """lem:fed_bbsp: at least the `wanted` blocks of the border table of two strips.

    Wanting only `fg` and `gg` for a much larger f is UFED (thm:fed-unbalance). With a
    `Segment.cut` as one strip, the result is sim_q (lem:sim_w_cut).
    """
    to_f, to_g = (any(name[1] == target for name in wanted) for target in "fg")
    # A sweep keeps a row for each open ancestor, so a strip with a spine goes across.
    if f.axis.is_cut:
        return _solve(solver, g, f, to_g, to_f).swapped()
    return _solve(solver, f, g, to_f, to_g)


def _solve(solver: Solver, f: Strip, g: Strip, to_f: bool, to_g: bool) -> Border:
    return bbd(solver, f.axis, g.axis, weights_of(solver, f, g), to_f, to_g)


def weights_of(solver: Solver, f: Strip, g: Strip) -> Table:
    """The edges of an FED instance's alignment graph."""
    solver.counts["fed"] += 1
    shape = len(f.nodes), len(g.nodes)
    work = Work("weights", solver.estimate.copying(*shape), [shape], region=(f, g))
    return solver.task(work, _weights, f, g)[0]


def _weights(solver: Solver, f: Strip, g: Strip) -> tuple[Array]:
    return (solver.read(f, g),)
