"""Spines, their segments, and the forests beside them.

Nodes keep their pre-order numbers in the whole input. `side` says which input: 0 left, 1 right.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.maxplus.kernels.border import Axis
from ted_dask.engines.maxplus.kernels.spine_matches import Course
from ted_dask.model.arrays import Array, ranges
from ted_dask.model.tree import Forest, parents_of

# A node that matches nothing. One closes each side of each section of a spine, so that sections
# share no position and a table splits into blocks that do not overlap.
BLANK = -1


class NodeSet(NamedTuple):
    side: int
    nodes: Array


class Strip(NamedTuple):
    """One axis of an alignment graph, with the input's node at each position."""

    side: int
    nodes: Array
    axis: Axis


def positions(start: int, stop: int) -> Array:
    return np.arange(start, stop, dtype=np.int32)


class Segment:
    """sub(s) without sub(q), for s above q on a spine, in pre-order.

    Positions before `gap` are the way down: the spine nodes and what hangs on their left. The
    rest are the way up. Tables have a row for each position on the way down that holds no spine
    node, and a column for each on the way up; an entry counts every spine node that fits.
    """

    def __init__(self, side: int, nodes: Array, ends: Array, gap: int) -> None:
        self.side, self.gap = side, int(gap)
        self.nodes, self.ends = np.array(nodes, np.int32), np.array(ends, np.int32)
        is_spine = (self.ends[:gap] >= gap) & (self.nodes[:gap] != BLANK)
        self.spine = np.flatnonzero(is_spine).astype(np.int32)
        self.spine_rank = (np.cumsum(is_spine) - is_spine).astype(np.int32)
        self.row_at = positions(0, gap) - self.spine_rank
        self._hanging = np.flatnonzero(~is_spine).astype(np.int32)
        self.entries = np.append(0, self._hanging[:-1] + 1).astype(np.int32)
        self.sections = int(np.count_nonzero(self.nodes[:gap] == BLANK))
        self.size = len(nodes) - 2 * self.sections
        self.rows, self.columns = len(self.entries), len(nodes) - self.gap

    def __reduce__(self) -> tuple[Any, ...]:
        return Segment, (self.side, self.nodes, self.ends, self.gap)

    @functools.cached_property
    def spine_nodes(self) -> NodeSet:
        return NodeSet(self.side, self.nodes[self.spine])

    @functools.cached_property
    def down(self) -> Strip:
        """F[l(s), l(q)): what hangs on the left."""
        at, every = self._hanging, positions(0, self.rows)
        return Strip(self.side, self.nodes[at], Axis(every + self.ends[at] - at, every, every))

    @functools.cached_property
    def up(self) -> Strip:
        """F[r(q), r(s)): what hangs on the right."""
        ends, every = self.ends[self.gap :] - np.int32(self.gap), positions(0, self.columns)
        return Strip(self.side, self.nodes[self.gap :], Axis(ends, every, every))

    def way(self, is_up: bool) -> Strip:
        return self.up if is_up else self.down

    @functools.cached_property
    def cut(self) -> Strip:
        """The graph of lem:sim_w_cut, entered on the way down and left on the way up."""
        exits = positions(self.gap, len(self.nodes))
        return Strip(self.side, self.nodes, Axis(self.ends, self.entries, exits))

    @functools.cached_property
    def courses(self) -> tuple[Course, Course]:
        """From the left and from the right, for one section. Its last blank is left out."""
        every, hole = positions(0, len(self.nodes)), self.gap - 1
        nodes, ends, spine = every[:-1], self.ends[:-1], np.append(self.spine, hole)
        left = nodes, ends, every, every, spine
        # From the right, a path meets each node where it ends; where none does, it meets a blank.
        bare = np.setdiff1d(every[1:], ends)
        met, places = np.append(nodes, np.full(len(bare), hole)), np.append(ends, bare)
        order = np.argsort(-places, kind="stable")
        position = np.append(places[order], 0)
        step_at = np.searchsorted(-position, -every)
        starts = np.append(nodes, bare - 1)[order]
        right = met[order], step_at[starts], position, step_at, np.argsort(order)[spine]
        first, second = (Course(*(a.astype(np.int32) for a in side)) for side in (left, right))
        return first, second

    @functools.cached_property
    def halves(self) -> tuple["Segment", "Segment"]:
        """The upper and lower part, divided between the sections nearest to the middle."""
        gap = self.gap
        starts = np.flatnonzero(self.nodes[:gap] == BLANK)[:-1] + 1
        stops = np.flatnonzero(self.nodes[gap:] == BLANK)[-2::-1] + gap + 1
        middle = np.argmin(np.abs(2 * (stops - starts) - len(self.nodes)))
        start, stop = int(starts[middle]), int(stops[middle])
        outside = np.r_[:start, stop : len(self.nodes)]
        ends = self.ends[outside]
        upper = Segment(
            self.side, self.nodes[outside], ends - (ends > start) * (stop - start), start
        )
        return upper, Segment(
            self.side, self.nodes[start:stop], self.ends[start:stop] - start, gap - start
        )


def partition(sizes: Array, spine: NodeSet, limit: int) -> Segment:
    """alg:sed_count: a spine in sections that have at most `limit` nodes, or one spine node.

    The last section ends below the leaf, at an empty sub(q).
    """
    starts = np.append(spine.nodes, spine.nodes[-1] + 1)
    inside = np.append(sizes[spine.nodes], 0)
    tops = [0]
    while (top := tops[-1]) < len(spine.nodes):
        farthest = int(np.searchsorted(-inside, limit - inside[top], "right")) - 1
        tops.append(max(farthest, top + 1))
    root, count = starts[0], inside[0]
    blanks = np.append(starts[tops[1:]], (starts + inside)[tops[-2::-1]]) - root
    nodes = np.insert(np.arange(root, root + count), blanks, BLANK)
    ends = np.arange(len(nodes)) + np.where(nodes == BLANK, 1, sizes[nodes])
    # A spine node also spans its own section's first blank, and both of each section below.
    sections = len(tops) - 1
    section = np.repeat(np.arange(sections), np.diff(tops))
    ends[spine.nodes - root + section] += 2 * (sections - section) - 1
    return Segment(spine.side, nodes, ends, starts[-1] - root + sections)


class Subtrees(NamedTuple):
    """A forest of whole subtrees of one input."""

    side: int
    roots: Array
    nodes: Array


HasNodes = NodeSet | Strip | Segment | Subtrees


class Shape:
    """One input's heavy paths. Trees of more than `small` nodes get theirs as a spine."""

    def __init__(self, side: int, forest: Forest, small: int, section: int) -> None:
        self.side, self.small, self._section = side, small, section
        self.sizes, self.codes = np.array(forest.sizes, np.int32), np.array(forest.codes, np.int32)
        self.parents = parents_of(self.sizes) if len(self.sizes) else np.zeros(0, np.int64)
        self._segments: dict[int, Segment] = {}

    @functools.cached_property
    def spines(self) -> dict[int, NodeSet]:
        """Each spine, by its top node."""
        heavy = np.full(len(self.sizes) + 1, -1)
        by_size = np.argsort(self.sizes, kind="stable")
        heavy[self.parents[by_size]] = by_size
        heavy[-1] = -1
        is_top = (self.sizes > self.small) & (heavy[self.parents] != np.arange(len(self.sizes)))
        spines, below = {}, heavy.tolist()
        for top in np.flatnonzero(is_top).tolist():
            path = [top]
            while (child := below[path[-1]]) >= 0:
                path.append(child)
            spines[top] = NodeSet(self.side, np.array(path, np.int32))
        return spines

    def segment(self, spine: NodeSet) -> Segment:
        top = int(spine.nodes[0])
        if top not in self._segments:
            self._segments[top] = partition(self.sizes, spine, self._section)
        return self._segments[top]

    def trees(self, roots: Array | None = None) -> Subtrees:
        """The subtrees at `roots`, or the whole input."""
        roots = np.flatnonzero(self.parents < 0) if roots is None else roots
        return Subtrees(self.side, roots, ranges(roots, self.sizes[roots]).astype(np.int32))

    def forest(self, trees: Subtrees) -> Forest:
        return Forest(self.sizes[trees.nodes], self.codes[trees.nodes])

    def has_spine(self, trees: Subtrees) -> bool:
        return bool((self.sizes[trees.roots] > self.small).any())

    def split(self, trees: Subtrees) -> tuple[NodeSet, list[Subtrees]]:
        """prp:heavy-light: a spine through the middle, and the forests L and R unless empty."""
        tops = trees.roots[self.sizes[trees.roots] > self.small]
        passed = np.cumsum(self.sizes[tops])
        spine = self.spines[int(tops[np.searchsorted(2 * passed, passed[-1])])]
        on_spine = np.zeros(len(self.sizes) + 1, bool)
        on_spine[spine.nodes] = True
        roots = np.union1d(trees.roots, trees.nodes[on_spine[self.parents[trees.nodes]]])
        roots = roots[~on_spine[roots]]
        sides = np.split(roots, [np.searchsorted(roots, spine.nodes[-1])])
        return spine, [self.trees(side) for side in sides if len(side)]

    def halves(self, trees: Subtrees) -> list[Subtrees]:
        """Two or more trees as two forests of about the same size."""
        passed = np.cumsum(self.sizes[trees.roots])[:-1]
        middle = int(np.argmin(np.abs(2 * passed - len(trees.nodes)))) + 1
        return [self.trees(roots) for roots in np.split(trees.roots, [middle])]
