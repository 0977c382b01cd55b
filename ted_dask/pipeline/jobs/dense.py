"""The job that computes every pair: of one corpus, of left x right, or row by row."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ted_dask.engines import direct, planner, solving
from ted_dask.engines.direct.direct_estimates import most_memory
from ted_dask.engines.executors import THIS_THREAD, Executor, refuse_unless_fits
from ted_dask.engines.watching import Progress, unwatched
from ted_dask.model.arrays import Array
from ted_dask.model.errors import TooLargeError
from ted_dask.model.normalizations import normalization
from ted_dask.model.pair import Pair
from ted_dask.model.scores import Scorer
from ted_dask.pipeline.jobs.job import Estimate, Scope
from ted_dask.pipeline.jobs.spreading import note_copies
from ted_dask.pipeline.jobs.survey import Survey, survey_sides
from ted_dask.pipeline.jobs.tiles import Diagonal, Grid, Tile
from ted_dask.pipeline.runtime.backends import Backend
from ted_dask.pipeline.runtime.runner import Runner
from ted_dask.pipeline.runtime.task import Rows, Task
from ted_dask.store.folder import Folder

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
    max_distance: float | None = None  # drops farther rows, where an index would not pay
    surveys: tuple[Survey, Survey] | None = None  # if the caller has weighed the trees already
    replaces = False

    def estimate(self, scope: Scope, runner: Runner) -> Estimate:
        from ted_dask.engines.graphs import spread  # which brings the max-plus engine

        tiling = _Tiling(self, scope, runner)
        total = tiling.estimate
        # Planning a graph takes a while, so all but the largest keep the direct engine's figures.
        for tile in heapq.nlargest(_GRAPHS_ESTIMATED, tiling.tiles(graphs=True), tiling.pair_bytes):
            choice = planner.choose(_pair(scope, tile))
            graph = spread.graph_for(choice, spread.grain_for(choice, 1), 1, None)
            total = total._replace(
                tasks=total.tasks + len(graph.tasks) - 1,
                seconds=total.seconds + graph.seconds - tile.seconds,
                memory=max(total.memory, graph.memory),
            )
        return total

    def run(self, scope: Scope, runner: Runner) -> None:
        tiling = _Tiling(self, scope, runner)
        tiling.check_memory(runner)
        runner.write(
            "pairs", tiling.tasks(graphs=False), tiling.estimate.seconds - tiling.graph_seconds
        )
        if tiling.largest_graph:
            runner.write("large pairs", tiling.tasks(graphs=True), tiling.graph_seconds)


class _Tiling:
    """Goes over the tiles once for the totals, and again as the runner asks for tasks."""

    def __init__(self, job: DenseJob, scope: Scope, runner: Runner) -> None:
        self._scope, self._limit = scope, job.max_distance
        left, other = job.surveys or survey_sides(scope, runner)
        right = None if scope.self_join else other
        is_unlimited = job.max_distance is None and scope.score_limit is None
        if is_unlimited and not job.paired:
            note_copies(scope, runner, left.copies(0), other.copies(0))
        self._grid = (
            Diagonal(left, right, scope.old_left)
            if job.paired and right is not None
            else Grid(left, right, scope.old_left, scope.old_right, scope.mirrored)
        )
        self._room = runner.pool.executor(0).room()
        self._graph_bytes = max(
            ALONE_BYTES, GRAPH_MEMORY_SHARE * self._room.thread if self._room else 0
        )
        self.graph_seconds = 0.0
        self.largest_graph: Tile | None = None
        self._largest_tiled: Tile | None = None
        rows = tasks = memory = 0
        seconds = 0.0
        for tile in self._tiles():
            rows, tasks, seconds = rows + tile.rows, tasks + 1, seconds + tile.seconds
            if self._needs_graph(tile):
                self.graph_seconds += tile.seconds
                self.largest_graph = max(self.largest_graph or tile, tile, key=self.pair_bytes)
            else:
                memory = max(memory, self.pair_bytes(tile) + tile.rows * BYTES_PER_ROW)
                self._largest_tiled = max(self._largest_tiled or tile, tile, key=self.pair_bytes)
        self.estimate = Estimate(rows, tasks, seconds, memory, rows, is_unlimited)

    def check_memory(self, runner: Runner) -> None:
        """Refuse, before any pair is computed, one that the workers cannot hold."""
        tiled, room = self._largest_tiled, self._room
        if tiled and room and self.pair_bytes(tiled) > room.worker:
            # That is for the worst shapes, so these very trees have the last word.
            pair = _pair(self._scope, tiled.largest_as_tile())
            needed = planner.choose(pair, "direct").memory
            refuse_unless_fits(pair, needed, room.worker, "a worker has")
        if self.largest_graph:
            pair = _pair(self._scope, self.largest_graph)
            try:
                solving.check_fits(planner.choose(pair), runner.pool.executor(self.graph_seconds))
            except TooLargeError as error:
                raise TooLargeError(f"{_about(self.largest_graph)}: {error}") from None

    def tasks(self, graphs: bool) -> Iterator[Task]:
        return map(self._task, self.tiles(graphs))

    def tiles(self, graphs: bool) -> Iterator[Tile]:
        return (tile for tile in self._tiles() if self._needs_graph(tile) == graphs)

    def pair_bytes(self, tile: Tile) -> int:
        return most_memory(*tile.largest_pair, self._scope.costs)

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
        scope = Scope(left, right, whole.self_join, whole.costs, score_limit=whole.score_limit)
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
        return [self._task(small) for small in tiles]


def _stands_alone(tile: Tile, scope: Scope) -> bool:
    slow = tile.slowest_pair > ALONE_SECONDS
    return slow or most_memory(*tile.largest_pair, scope.costs) > ALONE_BYTES


def _about(tile: Tile) -> str:
    if not tile.is_one_pair:
        return f"a tile of {tile.rows:,} pairs"
    rows = [int(tile.left.rows[0]), int(tile.right.rows[0])]
    left, right = sorted(rows) if tile.mirrored else rows
    repeats = f" (and {tile.rows - 1:,} pairs of identical trees)" if tile.rows > 1 else ""
    return f"the pair of rows {left} and {right}{repeats}"


def _pair(scope: Scope, tile: Tile) -> Pair:
    left, right = scope.left.read(tile.left.first), scope.right.read(tile.right.first)
    return Pair.between(left, right, scope.costs)


def _solve_as_graph(
    backend: Backend,
    checkpoints: Folder,
    progress: Progress,
    scope: Scope,
    tile: Tile,
    limit: float | None,
) -> Rows:
    from ted_dask.pipeline.pair.checkpoints import Checkpointed

    executor = Checkpointed(backend, checkpoints, _pair(scope, tile))
    distances = _alone(scope, tile, limit, executor, progress)
    return _rows(tile, distances, _are_near(scope, tile, distances, limit))


def _extents(scope: Scope, tile: Tile, scorer: Scorer) -> tuple[Array, Array]:
    left, right = scope.left.read(tile.left.first), scope.right.read(tile.right.first)
    return scorer.extents(left, "delete"), scorer.extents(right, "insert")


def _alone(
    scope: Scope,
    tile: Tile,
    limit: float | None,
    executor: Executor = THIS_THREAD,
    progress: Progress = unwatched,
) -> Array:
    if scored := scope.score_limit:
        most = float(scored.largest_distances(*_extents(scope, tile, scored.scorer))[0])
        if most < (math.inf if limit is None else limit):
            limit = most
    choice = planner.choose(_pair(scope, tile), max_distance=limit)
    distance = solving.solve(choice, executor, None, progress).distance
    return np.array([math.inf if distance is None else distance])


def _solve(scope: Scope, tile: Tile, limit: float | None) -> Rows:
    if not tile.distances:
        distances = np.zeros(1, scope.costs.dtype)
    elif _stands_alone(tile, scope):
        distances = _alone(scope, tile, limit)
    elif tile.kind == "square":
        distances = direct.square(scope.left.read(tile.left.first), scope.costs)
    else:
        left, right = scope.left.read(tile.left.first), scope.right.read(tile.right.first)
        engine = direct.paired if tile.kind == "paired" else solving.cross
        distances = engine(left, right, scope.costs)
    return _rows(tile, distances, _are_near(scope, tile, distances, limit))


def _are_near(scope: Scope, tile: Tile, by_group: Array, limit: float | None) -> Array | None:
    """Which of the distances between groups are within the limits; None if there is no limit."""
    if tile.kind != "paired":
        by_group = by_group.reshape(len(tile.left), len(tile.right))
    is_near = None if limit is None else by_group <= limit
    if scored := scope.score_limit:
        lefts, rights = _extents(scope, tile, scored.scorer)
        lefts = lefts if tile.kind == "paired" else lefts[:, None]
        with np.errstate(invalid="ignore"):  # a heavy pair over the limit is infinitely far
            scores = normalization(scored.scorer.name).apply(by_group, lefts, rights)
        is_near = (scores <= scored.most) & (True if is_near is None else is_near)
    return is_near


def _rows(tile: Tile, by_group: Array, is_near: Array | None) -> Rows:
    """Spread the distances between groups over the groups' members."""
    left, right = tile.left, tile.right
    counts = {"distances computed": tile.distances}
    if tile.kind == "paired":
        distances = np.repeat(by_group, left.counts)
        near = slice(None) if is_near is None else np.repeat(is_near, left.counts)
        return Rows(left.rows[near], right.rows[near], distances[near], counts)
    # Ascending rows pack far better in Parquet.
    left_order, right_order = np.argsort(left.rows), np.argsort(right.rows)
    left_groups = np.repeat(np.arange(len(left)), left.counts)[left_order]
    right_groups = np.repeat(np.arange(len(right)), right.counts)[right_order]
    distances = by_group.reshape(len(left), len(right))[left_groups].take(right_groups, 1).ravel()
    lefts = np.repeat(left.rows[left_order], len(right.rows))
    rights = np.tile(right.rows[right_order], len(left.rows))
    wanted = None if is_near is None else is_near[left_groups].take(right_groups, 1).ravel()
    if tile.kind == "square":
        is_pair = lefts < rights if tile.mirrored else lefts != rights
        wanted = is_pair if wanted is None else wanted & is_pair
    if wanted is not None and not wanted.all():
        lefts, rights, distances = lefts[wanted], rights[wanted], distances[wanted]
    if tile.kind == "cross" and tile.mirrored and left.rows.max() > right.rows.min():
        lefts, rights = np.minimum(lefts, rights), np.maximum(lefts, rights)
    return Rows(lefts, rights, distances, counts)
