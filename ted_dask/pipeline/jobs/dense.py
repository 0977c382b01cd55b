"""The job that computes every pair: of one corpus, of left x right, or row by row."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ted_dask.engines import direct, planner
from ted_dask.model.arrays import Array
from ted_dask.model.errors import TooLargeError
from ted_dask.model.memory import size
from ted_dask.model.pair import Pair
from ted_dask.model.weights import Weights
from ted_dask.pipeline.jobs.job import Estimate, Scope
from ted_dask.pipeline.jobs.survey import survey
from ted_dask.pipeline.jobs.tiles import Diagonal, Grid, Tile
from ted_dask.pipeline.pair import large_pair
from ted_dask.pipeline.runtime.pool import scheduler_watched
from ted_dask.pipeline.runtime.runner import Runner
from ted_dask.pipeline.runtime.task import Rows, Task
from ted_dask.store.folder import Folder

if TYPE_CHECKING:
    from distributed import Client

# A pair past either of these gets a part of its own, and the planner picks its engine.
ALONE_SECONDS = 1.0
ALONE_BYTES = 512 << 20
# Such a pair is spread over the workers as a graph if it is slower than this, or needs more than
# this share of a thread's memory. Its part is the same either way, so the cluster may decide.
GRAPH_SECONDS = 30.0
GRAPH_MEMORY_SHARE = 0.5
BYTES_PER_ROW = 48
_HALVINGS_PER_SPLIT = 4
_GRAPHS_ESTIMATED = 10


@dataclass(frozen=True)
class DenseJob:
    paired: bool = False
    max_distance: float | None = None  # drops farther rows; pairing leaves an index nothing to do
    replaces = False

    def estimate(self, scope: Scope, runner: Runner) -> Estimate:
        plan = _Plan(self, scope, runner)
        total = plan.estimate
        # Planning a graph takes a while, so all but the largest keep the direct engine's figures.
        for tile in heapq.nlargest(_GRAPHS_ESTIMATED, plan.tiles(graphs=True), plan.pair_bytes):
            graph = large_pair.estimate(_pair(scope, tile))
            total = total._replace(
                tasks=total.tasks + graph.tasks - 1,
                seconds=total.seconds + graph.seconds - tile.seconds,
                memory=max(total.memory, graph.memory),
            )
        return total

    def run(self, scope: Scope, runner: Runner) -> None:
        plan = _Plan(self, scope, runner)
        plan.check_memory(runner)
        runner.write("pairs", plan.tasks(graphs=False), plan.estimate.seconds - plan.graph_seconds)
        if plan.largest_graph:
            runner.write("large pairs", plan.tasks(graphs=True), plan.graph_seconds)


class _Plan:
    """Goes over the tiles once for the totals, and again as the runner asks for tasks."""

    def __init__(self, job: DenseJob, scope: Scope, runner: Runner) -> None:
        self._scope, self._limit = scope, job.max_distance
        left = survey(scope.left, runner)
        right = None if scope.self_join else survey(scope.right, runner)
        self._grid = (
            Diagonal(left, right, scope.old_left)
            if job.paired and right is not None
            else Grid(left, right, scope.old_left, scope.old_right, scope.mirrored)
        )
        self._memory = runner.pool.memory()
        self._graph_bytes = max(
            ALONE_BYTES, GRAPH_MEMORY_SHARE * self._memory.thread if self._memory else 0
        )
        self.graph_seconds = 0.0
        self.largest_graph: Tile | None = None
        self._largest_tiled = (0, 0)
        rows = tasks = memory = 0
        seconds = 0.0
        for tile in self._tiles():
            rows, tasks, seconds = rows + tile.rows, tasks + 1, seconds + tile.seconds
            if self._needs_graph(tile):
                self.graph_seconds += tile.seconds
                self.largest_graph = max(self.largest_graph or tile, tile, key=self.pair_bytes)
            else:
                memory = max(memory, self.pair_bytes(tile) + tile.rows * BYTES_PER_ROW)
                self._largest_tiled = max(self._largest_tiled, tile.largest_pair, key=math.prod)
        self.estimate = Estimate(
            rows, tasks, seconds, memory, rows if self._limit is None else None
        )

    def check_memory(self, runner: Runner) -> None:
        """Refuse, before any pair is computed, one that the workers cannot hold."""
        n, m = self._largest_tiled
        needed = direct.memory(n, m, self._scope.costs)
        if self._memory and needed > self._memory.worker:
            raise TooLargeError(
                f"a pair of {n:,} and {m:,} nodes needs {size(needed)}, "
                f"but a worker has {size(self._memory.worker)}"
            )
        if self.largest_graph:
            client = runner.pool.client()
            try:
                with scheduler_watched(client):
                    large_pair.check_fits(_pair(self._scope, self.largest_graph), client)
            except TooLargeError as error:
                raise TooLargeError(f"{_about(self.largest_graph)}: {error}") from None

    def tasks(self, graphs: bool) -> Iterator[Task]:
        return map(self._task, self.tiles(graphs))

    def tiles(self, graphs: bool) -> Iterator[Tile]:
        return (tile for tile in self._tiles() if self._needs_graph(tile) == graphs)

    def pair_bytes(self, tile: Tile) -> int:
        return direct.memory(*tile.largest_pair, self._scope.costs)

    def _needs_graph(self, tile: Tile) -> bool:
        return tile.slowest_pair > GRAPH_SECONDS or self.pair_bytes(tile) > self._graph_bytes

    def _tiles(self) -> Iterator[Tile]:
        """The grid's tiles, halved until they are of even work and heavy pairs stand alone."""
        for whole in self._grid:
            pending = [whole]
            while pending:
                tile = pending.pop()
                heavy = _stands_alone(tile, self._scope)
                if not tile.is_one_pair and (heavy or tile.seconds > 2 * self._grid.tile_seconds):
                    pending += reversed(tile.halves())
                else:
                    yield tile

    def _task(self, tile: Tile) -> Task:
        whole = self._scope
        left, right = whole.left.holding(tile.left.first), whole.right.holding(tile.right.first)
        scope = Scope(left, right, whole.self_join, whole.costs)
        graph = self._needs_graph(tile)
        return Task(
            tile.name,
            _solve_as_graph if graph else _solve,
            (scope, tile, self._limit),
            tile.seconds,
            split=partial(self._split, tile),
            about=_about(tile),
            drives_graph=graph,
        )

    def _split(self, tile: Tile) -> list[Task]:
        tiles = [tile]
        for _ in range(_HALVINGS_PER_SPLIT):
            tiles = [half for t in tiles for half in ([t] if t.is_one_pair else t.halves())]
        return [self._task(piece) for piece in tiles]


def _stands_alone(tile: Tile, scope: Scope) -> bool:
    slow = tile.slowest_pair > ALONE_SECONDS
    return slow or direct.memory(*tile.largest_pair, scope.costs) > ALONE_BYTES


def _about(tile: Tile) -> str:
    if not tile.is_one_pair:
        return f"a tile of {tile.rows:,} pairs"
    rows = [int(tile.left.rows[0]), int(tile.right.rows[0])]
    left, right = sorted(rows) if tile.mirrored else rows
    repeats = f" (and {tile.rows - 1:,} pairs of identical trees)" if tile.rows > 1 else ""
    return f"the pair of rows {left} and {right}{repeats}"


def _pair(scope: Scope, tile: Tile) -> Pair:
    left, right = scope.left.read(tile.left.first), scope.right.read(tile.right.first)
    return Pair(left.forest(0), right.forest(0), Weights.of(scope.costs, left, right))


def _solve_as_graph(
    client: "Client", checkpoints: Folder, scope: Scope, tile: Tile, limit: float | None
) -> Rows:
    distance = large_pair.solve(_pair(scope, tile), client, checkpoints, max_distance=limit)
    return _rows(tile, _alone(distance), limit)


def _alone(distance: float | None) -> Array:
    """None stands for past the limit."""
    return np.array([math.inf if distance is None else distance])


def _solve(scope: Scope, tile: Tile, limit: float | None) -> Rows:
    return _rows(tile, _distances(scope, tile, limit), limit)


def _distances(scope: Scope, tile: Tile, limit: float | None) -> Array:
    if not tile.distances:
        return np.zeros(1, scope.costs.dtype)
    if _stands_alone(tile, scope):
        return _alone(planner.distance(_pair(scope, tile), max_distance=limit))
    left = scope.left.read(tile.left.first)
    if tile.kind == "within":
        return direct.within(left, scope.costs)
    engine = direct.paired if tile.kind == "paired" else direct.cross
    return engine(left, scope.right.read(tile.right.first), scope.costs)


def _rows(tile: Tile, by_group: Array, limit: float | None) -> Rows:
    """Spread the distances between groups over the groups' members."""
    left, right = tile.left, tile.right
    counts = {"distances computed": tile.distances}
    if tile.kind == "paired":
        distances = np.repeat(by_group, left.counts)
        near = distances <= (math.inf if limit is None else limit)
        return Rows(left.rows[near], right.rows[near], distances[near], counts)
    # Ascending rows pack far better in Parquet.
    left_order, right_order = np.argsort(left.rows), np.argsort(right.rows)
    left_groups = np.repeat(np.arange(len(left)), left.counts)[left_order]
    right_groups = np.repeat(np.arange(len(right)), right.counts)[right_order]
    distances = by_group.reshape(len(left), len(right))[left_groups].take(right_groups, 1).ravel()
    lefts = np.repeat(left.rows[left_order], len(right.rows))
    rights = np.tile(right.rows[right_order], len(left.rows))
    if tile.kind == "within":
        wanted = lefts < rights if tile.mirrored else lefts != rights
        return Rows(lefts[wanted], rights[wanted], distances[wanted], counts)
    if tile.mirrored and left.rows.max() > right.rows.min():
        lefts, rights = np.minimum(lefts, rights), np.maximum(lefts, rights)
    return Rows(lefts, rights, distances, counts)
