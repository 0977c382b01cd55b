"""The plan that computes every pair, in tiles."""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ted_dask.engines import solving
from ted_dask.engines.direct.estimates import most_memory
from ted_dask.engines.interrupts import Progress
from ted_dask.engines.plan import one_pair, tiles
from ted_dask.engines.plan.many_pairs import solve_tile
from ted_dask.engines.plan.tiles import Order, Tile, Tiling
from ted_dask.jobs.pair_sets import AllPairs, PairSet
from ted_dask.jobs.sinks import Sink, SolvedTile
from ted_dask.jobs.sinks.rows import note_huge_output
from ted_dask.jobs.survey import Survey, survey_sides
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.model.errors import TooLargeError
from ted_dask.model.pair import Pair
from ted_dask.model.scores import Limit
from ted_dask.runtime.checkpoints import Checkpoints
from ted_dask.runtime.executor import Executor, Threads
from ted_dask.runtime.graphs import GraphRunner
from ted_dask.runtime.runner import Runner
from ted_dask.runtime.task import Estimate, Task
from ted_dask.store.corpus import Corpus
from ted_dask.store.folder import Folder

# A run is cut into this many tiles, as far as these bounds on their core-seconds allow.
WANTED_TILES, TILE_SECONDS = 128, (0.25, 30.0)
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


class DensePlan:
    """Goes over the tiles once for the totals, and again as the sink asks for tasks."""

    def __init__(
        self,
        pairs: PairSet,
        sink: Sink,
        costs: Costs,
        runner: Runner,
        route: str | None = None,
        surveys: tuple[Survey, Survey] | None = None,  # if the caller has weighed the trees
        rows: int | None = None,  # if it has a forecast of those within the limit
    ) -> None:
        self._corpora, self._sink, self._costs, self._runner = pairs.corpora, sink, costs, runner
        self._alone_seconds = 0 if route == "alone" else ALONE_SECONDS
        surveys = surveys or survey_sides(pairs.corpora, costs, runner)
        if isinstance(pairs, AllPairs) and not sink.limit.is_set:
            note_huge_output(runner, pairs.regions(*surveys))
        regions = pairs.regions(*surveys, tiles.MAX_SIDE_ROWS)
        self._tiling = Tiling(regions, WANTED_TILES, TILE_SECONDS, self._stands_alone)
        self._room = room = runner.pool.executor(0).room()
        self._graph_bytes = max(ALONE_BYTES, GRAPH_MEMORY_SHARE * room.thread if room else 0)

        self._largest: dict[bool, Tile] = {}  # by whether it needs a graph, as are the seconds
        self._seconds, count, tasks, memory = {False: 0.0, True: 0.0}, 0, 0, 0
        for tile in self._tiling:
            is_graph, count, tasks = self._needs_graph(tile), count + tile.rows, tasks + 1
            self._seconds[is_graph] += tile.seconds
            self._largest[is_graph] = max(self._largest.get(is_graph, tile), tile, key=self._bytes)
            if not is_graph:
                memory = max(memory, self._bytes(tile) + tile.rows * BYTES_PER_ROW)
        seconds, rows = sum(self._seconds.values()), count if rows is None else rows
        self._totals = Estimate(count, tasks, seconds, memory, rows, not sink.limit.is_set)

    def estimate(self) -> Estimate:
        total = self._totals
        # Planning a graph takes a while, so all but the largest keep the direct engine's figures.
        for tile in heapq.nlargest(_GRAPHS_ESTIMATED, self._tiles(graphs=True), self._bytes):
            graph = GraphRunner(Threads(1)).graph(one_pair.choose(self._work(tile).pair()))
            assert graph is not None
            total = total._replace(
                tasks=total.tasks + len(graph.tasks) - 1,
                seconds=total.seconds + graph.seconds - tile.seconds,
                memory=max(total.memory, graph.memory),
            )
        return total

    def run(self) -> None:
        self._check_memory()
        for title, graphs in ("pairs", False), ("large pairs", True):
            if graphs in self._largest:
                self._sink.chunk(title, map(self._task, self._tiles(graphs)), self._seconds[graphs])
        self._sink.finalize()

    def _check_memory(self) -> None:
        """Refuse, before any pair is computed, one that the workers cannot hold."""
        tiled, graphed, room = self._largest.get(False), self._largest.get(True), self._room
        if tiled and room and self._bytes(tiled) > room.worker:
            # That is for the worst shapes, so these very trees have the last word.
            pair = self._work(tiled.largest_as_tile()).pair()
            needed = one_pair.choose(pair, "direct").engine.memory
            solving.refuse_unless_fits(pair, needed, room.worker, "a worker has")
        if graphed:
            graphs = GraphRunner(self._runner.pool.executor(self._seconds[True]))
            try:
                graphs.check_fits(one_pair.choose(self._work(graphed).pair()))
            except TooLargeError as error:
                raise TooLargeError(f"{_about(graphed)}: {error}") from None

    def _tiles(self, graphs: bool) -> Iterator[Tile]:
        return (tile for tile in self._tiling if self._needs_graph(tile) == graphs)

    def _bytes(self, tile: Tile) -> int:
        return most_memory(*tile.largest_pair, self._costs)

    def _stands_alone(self, tile: Tile) -> bool:
        return tile.slowest_pair > self._alone_seconds or self._bytes(tile) > ALONE_BYTES

    def _needs_graph(self, tile: Tile) -> bool:
        return tile.slowest_pair > GRAPH_SECONDS or self._bytes(tile) > self._graph_bytes

    def _work(self, tile: Tile) -> "_TileWork":
        left, right = self._corpora[0], self._corpora[-1]
        sides = left.holding(tile.left.first), right.holding(tile.right.first)
        return _TileWork(tile, *sides, self._costs, self._sink.limit, self._stands_alone(tile))

    def _task(self, tile: Tile) -> Task:
        is_graph = self._needs_graph(tile)
        return Task(
            tile.name,
            _solve_as_graph if is_graph else _solve,
            (self._work(tile),),
            tile.seconds,
            split=partial(self._split, tile),
            about=_about(tile),
            drives_graph=is_graph,
        )

    def _split(self, tile: Tile) -> list[Task]:
        pieces = [tile]
        for _ in range(_HALVINGS_PER_SPLIT):
            pieces = [half for t in pieces for half in ([t] if t.is_one_pair else t.halves())]
        return [self._task(piece) for piece in pieces]


def _about(tile: Tile) -> str:
    if not tile.is_one_pair:
        return f"a tile of {tile.rows:,} pairs"
    rows = [int(tile.left.rows[0]), int(tile.right.rows[0])]
    left, right = sorted(rows) if tile.order is Order.ASCENDING else rows
    repeats = f" (and {tile.rows - 1:,} pairs of identical trees)" if tile.rows > 1 else ""
    return f"the pair of rows {left} and {right}{repeats}"


@dataclass(frozen=True)
class _TileWork:
    tile: Tile
    left: Corpus
    right: Corpus
    costs: Costs
    limit: Limit
    is_alone: bool

    def trees(self) -> tuple[Batch, Batch]:
        left = self.left.read(self.tile.left.first)
        return left, left if self.tile.kind == "square" else self.right.read(self.tile.right.first)

    def pair(self) -> Pair:
        return Pair.between(*self.trees(), self.costs)

    def alone(self, solve: Callable[[one_pair.Choice], solving.Answer]) -> SolvedTile:
        trees = self.trees()
        pair, limit = Pair.between(*trees, self.costs), self.limit.for_pair(*trees)
        distance = solve(one_pair.choose(pair, max_distance=limit)).distance
        shape = 1 if self.tile.kind == "paired" else (1, 1)
        distances = np.full(shape, math.inf if distance is None else distance)
        return SolvedTile(self.tile, distances, *trees)


def _solve(work: _TileWork) -> SolvedTile:
    if work.is_alone:
        return work.alone(solving.solve)
    trees = work.trees()
    return SolvedTile(work.tile, solve_tile(work.tile, *trees, work.costs), *trees)


def _solve_as_graph(
    executor: Executor, checkpoints: Folder, progress: Progress, work: _TileWork
) -> SolvedTile:
    def solve(choice: one_pair.Choice) -> solving.Answer:
        graphs = GraphRunner(executor, Checkpoints(checkpoints, choice.pair))
        return graphs.solve(choice, None, progress)

    return work.alone(solve)
