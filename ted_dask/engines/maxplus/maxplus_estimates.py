"""The max-plus engine's time for each step, and its memory, from the shapes of the trees."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines import rates
from ted_dask.engines.direct.direct_estimates import Extent
from ted_dask.engines.maxplus.spines import NodeSet, Segment, Shape, Subtrees
from ted_dask.model.arrays import Array

# An instance is balanced while one segment has at most this many times the nodes of the other.
BALANCE = 2

# The tables of an SED instance, in entries for each pair of nodes.
_SED_TABLES = 4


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

    def __init__(self, shapes: Sequence[Shape], width: int, tile: int, engine: str) -> None:
        self._shapes, self._width, self._tile, self._engine = shapes, width, tile, engine

    @functools.cached_property
    def _profiles(self) -> list[_Profile]:
        return [_Profile(shape) for shape in self._shapes]

    def copying(self, rows: int, columns: int) -> float:
        return rates.COPIED_ENTRY * rows * columns

    def product(self, rows: int, inner: int, columns: int) -> float:
        return rates.TERM * self._width * rows * inner * columns

    def sweep(self, exits: Array, across: int) -> float:
        mean_exit = (int(exits[0]) + int(exits[-1])) / 2
        return rates.SWEPT_CELL * self._width * across * len(exits) * mean_exit

    def passage(self, f: Segment, across: int, targets: set[tuple[str, str]]) -> float:
        return len(targets) * 1e-8 * f.rows * across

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

    def _patch(self, size: Any, side: Any, other_size: Any, other: Any) -> Any:
        """Both directions of one patch, for segments with `side` hanging nodes on each way."""
        swept = side * other * (side + other) + (size * other + other_size * side) * other / 2
        swept += size * side * other / 2
        terms = other * (other * other / 3 + 2 * side * other + 2 * side * side)
        return self._width * (rates.SWEPT_CELL * swept + 2 * rates.TERM * terms)

    def _dised(
        self, size: Any, hanging: Any, other_size: Any, other_hanging: Any, is_balanced: bool
    ) -> Any:
        if not is_balanced:
            return self._width * 8 * rates.SWEPT_CELL * size * other_size**2 + rates.TILE_CALLS
        tile, other_tile = np.minimum(size, self._tile), np.minimum(other_size, self._tile)
        tiles = size / tile * other_size / other_tile
        lanes = np.maximum((other_size - other_hanging) * other_tile / other_size, 32)
        sweeps = (size - hanging) * tile / size / 2 * lanes + hanging * tile / size * 32
        a_tile = rates.TILE_CALLS + rates.TILE_CELL * self._width * sweeps * tile * other_tile
        patches = self._patch(size, hanging / 2, other_size, other_hanging / 2)
        return tiles * a_tile + 3 * patches * (1 - 1 / np.sqrt(tiles))

    def memory(self) -> int:
        """About the most bytes in process: the n x m table, and those of the largest SED."""
        counts = [len(shape.sizes) for shape in self._shapes]
        smaller, larger = sorted(_Parts(*p.spines).size.max(initial=0) for p in self._profiles)
        entries = counts[0] * counts[1] + _SED_TABLES * smaller * min(larger, BALANCE * smaller)
        return int(self._width * entries)
