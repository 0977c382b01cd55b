"""Where a pair's engine runs. The back ends for threads and clusters are in `pipeline.runtime`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

from ted_dask.engines import direct
from ted_dask.engines.direct import wavefront, wavefront_estimates
from ted_dask.engines.graphs.tasks import Graph, Sink
from ted_dask.engines.planner import Choice
from ted_dask.engines.watching import Progress, giving_way, interruptibly, unwatched
from ted_dask.model.errors import Crashed, InputError, TooLargeError
from ted_dask.model.memory import machine_memory, size
from ted_dask.model.pair import Output, Pair

# The two trees' similarity, and what a sink returned for each block of rows. For the mapping of a
# wavefront there is one block: the matched row nodes and column nodes.
Computed = tuple[int, list[Any]]

# Workers that die without notice take any task with them, so one failure proves nothing.
GRAPH_TRIES = 3


class Room(NamedTuple):
    """An executor's memory, in bytes."""

    total: float
    worker: int  # of the smallest process
    thread: int
    holders: tuple[str, str] = ("this machine has", "this machine has")  # of the first two


def check_workers(workers: object) -> None:
    if isinstance(workers, bool) or not isinstance(workers, Integral) or int(workers) < 1:
        raise InputError(f"workers must be a whole number from 1, not {workers!r}")


def refuse_unless_fits(
    pair: Pair, needed: int, room: float, holder: str = "this machine has"
) -> None:
    if needed > room:
        n, m = pair.shape
        raise TooLargeError(
            f"trees of {n:,} and {m:,} nodes need about {size(needed)} of memory, "
            f"but {holder} {size(room)}"
        )


class Executor:
    """The calling thread, which hands a pair to its engine whole."""

    def slots(self) -> int:
        """How many tasks can run at once just now."""
        return 1

    def room(self) -> Room | None:
        """None if it cannot be told, as for a cluster that has no worker yet."""
        return Room(machine_memory(), machine_memory(), machine_memory() // self.slots())

    def prepare(
        self, choice: Choice, sink: Sink | None, progress: Progress = unwatched
    ) -> Callable[[], Computed]:
        """The work, ready to start. Raises TooLargeError if it would not fit."""
        refuse_unless_fits(choice.pair, choice.memory, machine_memory())
        work = partial(_compute_here, choice, sink, giving_way(progress))
        return partial(interruptibly, work, choice.seconds)


def _compute_here(choice: Choice, sink: Sink | None, progress: Progress) -> Computed:
    if choice.problem is not None:
        from ted_dask.engines.maxplus import subtrees

        table = subtrees.solve(choice.problem, progress).known.values
    elif choice.output is Output.DISTANCE:
        return choice.layout.similarity(progress), []
    elif choice.is_wavefront:
        from ted_dask.engines.direct.retracing import matched_nodes

        grid = choice.layout.wavefront(wavefront_estimates.legs_for_mapping(choice.layout))
        legs = list(grid.legs(progress))
        return wavefront.similarity_in(legs[-1]), [matched_nodes(grid, legs)]
    else:
        table = direct.subtree_similarities(*choice.pair)
    return int(table[0, 0]), [sink(choice.pair, 0, table)] if sink else []


class GraphExecutor(Executor, ABC):
    """Several threads, here or on workers, which take a pair as a graph of tasks."""

    @abstractmethod
    def run_graph(self, graph: Graph, progress: Progress = unwatched) -> list[tuple[Any, ...]]:
        """The results of the task at `graph.answer` and of those after it."""

    def graph(self, choice: Choice, sink: Sink | None, grain: float | None = None) -> Graph:
        """Tasks of about `grain` seconds, by default as long as suits these threads."""
        from ted_dask.engines.graphs import spread

        threads = max(self.slots(), 1)
        return spread.graph_for(choice, grain or spread.grain_for(choice, threads), threads, sink)

    def await_memory(self, needed: int) -> bool:
        """Wait until `room` has so many bytes in all. False if it will not come to that."""
        return False

    def prepare(
        self, choice: Choice, sink: Sink | None, progress: Progress = unwatched
    ) -> Callable[[], Computed]:
        graph, room = self.graph(choice, sink), self.room()
        # More workers add to the total, but are no larger than those that are there.
        while room and graph.largest_task <= room.worker and graph.memory > room.total:
            if not self.await_memory(graph.memory):
                break
            graph, room = self.graph(choice, sink), self.room()
        if room:
            of_all, of_one = room.holders
            refuse_unless_fits(choice.pair, graph.memory, room.total, of_all)
            refuse_unless_fits(choice.pair, graph.largest_task, room.worker, of_one)
        return partial(self._compute, graph, progress)

    def _compute(self, graph: Graph, progress: Progress) -> Computed:
        for _ in range(GRAPH_TRIES):
            try:
                (similarity,), *handed = self.run_graph(graph, progress)
                return int(similarity.item()), [returned for (returned,) in handed]
            except Crashed as crash:
                cause = crash.cause
        raise Crashed(f"{cause} in each of {GRAPH_TRIES} tries")


THIS_THREAD = Executor()
