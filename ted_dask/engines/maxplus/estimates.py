"""The max-plus engine's time for each step, and its memory, from the shapes of the trees."""

import functools
import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.direct.estimates import Extent
from ted_dask.engines.maxplus.spines import NodeSet, Segment, Shape, Subtrees
from ted_dask.engines.plan import rates
from ted_dask.model.arrays import Array

# An instance is balanced while one segment has at most this many times the nodes of the other.
BALANCE = 2

# The tables of an SED instance, in entries for each pair of hanging nodes, and of spine nodes.
_HANGING_TABLES, _SPINE_TABLES = 3.5, 2


class _Parts(NamedTuple):
    """Figures for some spines, one entry each, or for the nodes on no spine, summed."""

    size: Any  # of the tree
    hanging: Any  # its nodes beside the spine; for small trees, their subforests
    rightward: Any  # the rows of Zhang and Shasha's tables for these nodes
    leftward: Any  # the same, mirrored

    def in_columns(self) -> Iterator["_Parts"]:
        """A few spines at a time, to be broadcast against all those of another forest."""
        for first in range(0, len(self.size), 64):
            yield _Parts(*(figure[first : first + 64, None] for figure in self))


class _Profile:
    """One input's figures, ready to be summed over any forest of its subtrees."""

    def __init__(self, shape: Shape) -> None:
        sizes, parents = shape.sizes.astype(float), shape.parents
        nodes = np.arange(len(sizes))
        is_last = (nodes + sizes == parents + sizes[parents]) & (parents >= 0)
        is_first = (nodes == parents + 1) & (parents >= 0)
        self.rows = np.stack([sizes * ~is_last, sizes * ~is_first])
        self.sizes = sizes
        self.is_small = np.ones(len(sizes), bool)
        self.spines = np.zeros((4, len(sizes)))
        for top, spine in shape.spines.items():
            self.is_small[spine.nodes] = False
            rows = sizes[top] + self.rows[:, spine.nodes[1:]].sum(axis=1)
            self.spines[:, top] = sizes[top], sizes[top] - len(spine.nodes), *rows
        is_root = self.is_small & ((parents < 0) | ~self.is_small[parents])
        small_rows = np.where(is_root, sizes, self.rows) * self.is_small
        self.small = np.vstack([self.is_small, is_root * sizes * (sizes + 2) / 3, small_rows])

    def of_spine(self, spine: NodeSet) -> _Parts:
        return _Parts(*self.spines[:, spine.nodes[0]])

    def of_trees(self, trees: Subtrees) -> tuple[_Parts, _Parts, _Parts]:
        """The spines, the small trees, and the forest as Zhang and Shasha's algorithm sees it."""
        tops = trees.nodes[_Parts(*self.spines).size[trees.nodes] > 0]
        rows = self.rows[:, trees.nodes].sum(axis=1) + len(trees.nodes) * (len(trees.roots) > 1)
        rows += (self.sizes[trees.roots] - self.rows[:, trees.roots]).sum(axis=1)
        small = _Parts(*self.small[:, trees.nodes].sum(axis=1))
        return _Parts(*self.spines[:, tops]), small, _Parts(len(trees.nodes), 0, *rows)


class Estimator:
    """Methods that return a flag say whether the direct engine takes the step."""

    def __init__(
        self, shapes: Sequence[Shape], widths: tuple[int, int], tile: int, sweep: int, engine: str
    ) -> None:
        """`widths` are the bytes of an entry in the problem's tables, and in a short sweep."""
        self._shapes, (self._width, self._swept_width) = shapes, widths
        self._tile, self._sweep, self._engine = max(tile, 1), max(sweep, 1), engine

    @functools.cached_property
    def _profiles(self) -> list[_Profile]:
        return [_Profile(shape) for shape in self._shapes]

    def copying(self, rows: int, columns: int) -> float:
        return rates.COPIED_ENTRY * rows * columns

    def product(self, rows: int, inner: int, columns: int) -> float:
        return float(self._product(inner) * rows * columns)

    def sweep(self, exits: Array, across: int) -> float:
        mean_exit = (int(exits[0]) + int(exits[-1])) / 2
        return rates.SWEPT_CELL * self._swept_width * across * len(exits) * mean_exit

    def passage(self, f: Segment, across: int, targets: Collection[tuple[str, str]]) -> float:
        """For a strip of `across` nodes. `targets` has a layer, and "f" or "g", for each sweep."""
        counts = Counter((layer == "cut", target) for layer, target in targets)
        # The way up comes with the cut similarity.
        for target in "fg":
            counts[False, target] -= ("up", target) in targets and ("cut", target) in targets
        sweeps = [counts[is_cut, target] for is_cut in (False, True) for target in "fg"]
        return float(self._passage(len(f.nodes), (f.rows + f.columns) / 2, across, sweeps))

    def patch(self, f: Segment, g: Segment) -> float:
        side, other = (f.rows + f.columns) / 2, (g.rows + g.columns) / 2
        return float(self._patch(f.size, side, g.size, other))

    def dised(self, f: Segment, g: Segment, is_balanced: bool = True) -> float:
        hanging, other_hanging = f.size - len(f.spine), g.size - len(g.spine)
        return float(self._dised(f.size, hanging, g.size, other_hanging, is_balanced))

    def sed(self, f: NodeSet, g: NodeSet) -> tuple[float, bool]:
        spines = [self._profiles[spine.side].of_spine(spine) for spine in (f, g)]
        return self._choose(self._sed(*spines), self._direct(*spines))

    def sased(self, spine: NodeSet, g: Subtrees) -> tuple[float, bool]:
        own = self._profiles[spine.side].of_spine(spine)
        spines, small, whole = self._profiles[g.side].of_trees(g)
        climbing = self._climbing(own, small)
        if len(spines.size):
            climbing = self._cheaper(climbing, own, small)
        recursion = self._cheaper(self._sed(own, spines), own, spines).sum() + climbing
        return self._choose(recursion, self._direct(own, whole))

    def all_subtrees(self, f: Subtrees, g: Subtrees) -> tuple[float, bool]:
        (f_spines, f_small, f_whole), (g_spines, g_small, g_whole) = (
            self._profiles[trees.side].of_trees(trees) for trees in (f, g)
        )
        direct = float(self._direct(f_whole, g_whole))
        if not len(f_spines.size) and not len(g_spines.size):
            return direct, True
        recursion = 0.0
        for column in f_spines.in_columns():
            recursion += self._cheaper(self._sed(column, g_spines), column, g_spines).sum()
        for spines, small in ((f_spines, g_small), (g_spines, f_small)):
            recursion += self._cheaper(self._climbing(spines, small), spines, small).sum()
        return self._choose(recursion + self._direct(f_small, g_small), direct)

    def _choose(self, recursion: Any, direct: Any) -> tuple[float, bool]:
        is_direct = self._engine == "direct" or (
            self._engine == "auto" and bool(direct <= recursion)
        )
        return float(direct if is_direct else recursion), is_direct

    def _cheaper(self, recursion: Any, f: _Parts, g: _Parts) -> Any:
        return np.minimum(recursion, self._direct(f, g)) if self._engine == "auto" else recursion

    def _direct(self, f: _Parts, g: _Parts) -> Any:
        cells = np.minimum(f.rightward * g.rightward, f.leftward * g.leftward)
        return Extent(cells, f.size * g.size, 0, self._width).seconds

    def _climbing(self, spines: _Parts, small: _Parts) -> Any:
        by_node = rates.CLIMBED_SUBFOREST * small.hanging + 2 * rates.COPIED_ENTRY * small.size
        return rates.DIRECT_CALL + spines.size * by_node

    def _sed(self, f: _Parts, g: _Parts) -> Any:
        size, other_size = np.maximum(f.size, g.size), np.minimum(f.size, g.size)
        hanging = np.where(f.size >= g.size, f.hanging, g.hanging)
        other_hanging = f.hanging + g.hanging - hanging
        parts = np.maximum(size / np.maximum(BALANCE * other_size, self._tile), 1)
        return parts * self._dised(size / parts, hanging / parts, other_size, other_hanging, True)

    def _product(self, inner: Any) -> Any:
        """For one entry. A monotone product runs few terms, but bounds them all."""
        terms = np.minimum(inner, rates.TERMS_RUN + rates.TERMS_BOUNDED * inner)
        return rates.TERM * self._width * terms

    def _passage(self, size: Any, side: Any, across: Any, sweeps: Sequence[float]) -> Any:
        """A segment with `side` hanging nodes on each way, against a strip.

        `sweeps` counts the plain layers with targets along f and along g, and then the cut ones.
        """
        plain_f, plain_g, cut_f, cut_g = sweeps
        halvings = np.log2(np.maximum(np.minimum(size / 3, across) / self._sweep, 1))
        along_f = (plain_f * side + cut_f * (2 * size - side)) * side * across / 2
        along_g = (plain_g * side + cut_g * size) * across * across / 2
        swept = rates.SWEPT_CELL * self._swept_width * (along_f + along_g) / 2**halvings
        merged = 2 * halvings * (plain_f + plain_g + 2 * (cut_f + cut_g)) * side * across
        copied = rates.COPIED_ENTRY * (size * across + merged / 2)
        return swept + merged * self._product(across / 4) + copied

    def _patch(self, size: Any, side: Any, other_size: Any, other: Any) -> Any:
        """Both directions of one patch, for segments with `side` hanging nodes on each way."""
        inputs = self._passage(size / 2, side / 2, other, (1, 2, 1, 1))
        outputs = self._passage(other_size, other, side / 2, (1, 1, 1, 0.5))
        entries = other * other + 5.5 * side * other + 1.75 * side * side
        return rates.PATCH_CALLS + 2 * (inputs + outputs + entries * self._product(other))

    def _dised(
        self, size: Any, hanging: Any, other_size: Any, other_hanging: Any, is_balanced: bool
    ) -> Any:
        if not is_balanced:
            return self._width * 8 * rates.SWEPT_CELL * size * other_size**2 + rates.TILE_CALLS
        tile, other_tile = np.minimum(size, self._tile), np.minimum(other_size, self._tile)
        cells = size * other_size * (tile + other_tile)
        seconds = rates.TILE_CELL * self._width * cells + rates.TILE_ENTRY * size * other_size
        seconds += rates.TILE_CALLS * size / tile * other_size / other_tile
        # Each round halves both segments: one patch for f, and one for g beside each half of f.
        f, g, count = (size, hanging / 2), (other_size, other_hanging / 2), 1.0
        for _ in range(math.ceil(math.log2(np.max(size, initial=self._tile) / self._tile))):
            for _ in range(2):
                # A segment of under two tiles is divided into a tile and a rest.
                extra = np.clip(f[0] / self._tile - 1, 0, 1)
                seconds = seconds + count * extra * self._patch(*f, *g)
                f, g, count = g, (f[0] / (1 + extra), f[1] / (1 + extra)), count * (1 + extra)
        return seconds

    def memory(self) -> int:
        """About the most bytes in process: the n x m table, and those of the largest SED."""
        counts = [len(shape.sizes) for shape in self._shapes]
        largest = [p.spines[:, np.argmax(p.spines[0])] for p in self._profiles if len(p.sizes)]
        entries = float(counts[0] * counts[1])
        if len(largest) == 2:
            small, large = sorted((_Parts(*figures) for figures in largest), key=lambda p: p.size)
            balanced = min(BALANCE * small.size / max(large.size, 1), 1)
            entries += _HANGING_TABLES * small.hanging * large.hanging * balanced
            entries += _SPINE_TABLES * (small.size - small.hanging) * (large.size - large.hanging)
        return int(self._width * entries)
