"""One pair on an executor, as a graph of tasks."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from ted_dask.engines import solving
from ted_dask.engines.graph import Computed, Graph, TableSink
from ted_dask.engines.interrupts import Progress, unwatched
from ted_dask.engines.plan import rates
from ted_dask.engines.plan.engines import Engine
from ted_dask.engines.plan.one_pair import Choice
from ted_dask.model.errors import Crashed, TooLargeError
from ted_dask.model.memory import machine_memory
from ted_dask.runtime.executor import Executor

if TYPE_CHECKING:
    from ted_dask.runtime.checkpoints import Checkpoints

# A task costs Dask about a millisecond, so more tasks than keep the threads busy only cost time.
_TASKS_PER_THREAD = 32
_GRAIN_SECONDS = (0.02, 5.0)
_MOST_GRAINS = 2048
# A wavefront keeps half as many threads busy as its grid has legs on a side, on average. A few
# threads want a larger grid than that, as they idle while it starts and ends.
_SIDE_PER_THREAD, _USUAL_SIDE, _LONGEST_SIDE = 1.75, 14, 256
_SHORTEST_LEG = 0.001  # or the scheduler alone would take longer than one thread does
# Workers that die without notice take any task with them, so one failure proves nothing.
GRAPH_TRIES = 3

_log = logging.getLogger(__name__)


def grain_for(engine: Engine, threads: int) -> float:
    """The most seconds that a task should take."""
    shortest, longest = _GRAIN_SECONDS
    if engine.is_grid:
        usual = min(_USUAL_SIDE, math.sqrt(engine.seconds / shortest))
        side = min(max(_SIDE_PER_THREAD * threads, usual), _LONGEST_SIDE)
        return max(engine.seconds / side**2, _SHORTEST_LEG)
    grain = min(max(engine.seconds / (_TASKS_PER_THREAD * threads), shortest), longest)
    return max(grain, engine.seconds / _MOST_GRAINS)


def seconds_on_threads(graph: Graph) -> float:
    """From its start to its end."""
    busy = max(rates.THREADS_SLOWDOWN * graph.seconds / graph.threads, graph.critical_path)
    return rates.THREADED_GRAPH + busy + rates.THREADED_TASK * len(graph.tasks) / graph.threads


@dataclass(frozen=True)
class GraphRunner:
    executor: Executor
    checkpoints: "Checkpoints | None" = None
    is_optional: bool = False  # whether the calling thread keeps a pair that it would finish first

    def solve(
        self, choice: Choice, sink: TableSink | None = None, progress: Progress = unwatched
    ) -> solving.Answer:
        return solving.solve(choice, sink, progress, self._prepare, self._threads)

    def check_fits(self, choice: Choice) -> None:
        """Raise the TooLargeError that `solve` would, ahead of time."""
        try:
            self._prepare(choice, None, unwatched)
        except TooLargeError as refusal:
            solving.last_resort(choice, refusal)

    def _threads(self) -> int:
        return max(sum(self.executor.threads()), 1)

    def graph(self, choice: Choice, sink: TableSink | None = None) -> Graph | None:
        """None if the calling thread takes the pair: it would be as quick, or alone would fit."""
        engine, threads = choice.engine, self._threads()
        most_saved = engine.seconds * (1 - rates.THREADS_SLOWDOWN / threads)
        if self.is_optional and most_saved <= rates.THREADED_GRAPH:
            _log.debug("one thread: a graph would save less than it takes to start")
            return None
        grain = grain_for(engine, threads)
        grain = self.checkpoints.first_grain(grain) if self.checkpoints else grain
        graph = engine.graph(sink, grain, threads)
        if not self.is_optional:
            return graph
        seconds = seconds_on_threads(graph)
        is_taken = seconds < engine.seconds and graph.memory <= machine_memory()
        told = "%s: a graph would take about %.3g s on %d threads, and one thread %.3g s"
        _log.info(told, "a graph" if is_taken else "one thread", seconds, threads, engine.seconds)
        return graph if is_taken else None

    def _prepare(
        self, choice: Choice, sink: TableSink | None, progress: Progress
    ) -> Callable[[], Computed]:
        if (graph := self.graph(choice, sink)) is None:
            return solving.on_this_thread(choice, sink, progress)
        room = self.executor.room()
        # More workers add to the total, but are no larger than those that are there.
        while room and graph.largest_task <= room.worker and graph.memory > room.total:
            room = self.executor.room(wanted=graph.memory)
            if not room or room.total < graph.memory:
                break
            graph = self.graph(choice, sink) or graph
        if room:
            of_all, of_one = room.holders
            solving.refuse_unless_fits(choice.pair, graph.memory, room.total, of_all)
            solving.refuse_unless_fits(choice.pair, graph.largest_task, room.worker, of_one)
        return partial(self._compute, graph, progress)

    def _compute(self, graph: Graph, progress: Progress) -> Computed:
        run = self.executor.run_graph
        if self.checkpoints:
            run = partial(self.checkpoints.run_graph, self.executor)
        for _ in range(GRAPH_TRIES):
            try:
                (similarity,), *handed = run(graph, progress)
            except Crashed as crash:
                cause = crash.cause
                continue
            blocks = [returned for (returned,) in handed]
            if graph.is_traced:
                return Computed(int(similarity.item()), matched=blocks[0])
            return Computed(int(similarity.item()), blocks)
        raise Crashed(f"{cause} in each of {GRAPH_TRIES} tries")
