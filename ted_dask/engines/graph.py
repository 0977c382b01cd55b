"""One pair's work as a graph of tasks, with no tie to what will run it."""

import heapq
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

from ted_dask.model.arrays import Array
from ted_dask.model.pair import Pair

# Takes rows of the table of subtree similarities where they lie: the pair, the first row's number
# and the rows. What it returns goes to the driver.
TableSink = Callable[[Pair, int, Array], Any]


class Computed(NamedTuple):
    """What an engine gives, whether it ran whole or as a graph."""

    similarity: int
    blocks: Sequence[Any] = ()  # what a sink returned for each block of rows
    matched: Array | None = None  # left nodes above right nodes, if it traced them and has no table


class GraphTask(NamedTuple):
    """`call` takes the graph's context and the results of `needs`, and returns a tuple."""

    name: str
    call: Callable[..., tuple[Any, ...]]
    needs: tuple[int, ...]  # earlier tasks, by position
    seconds: float
    kept: int  # bytes of the result
    working: int  # bytes in use while it runs, its inputs and result included


class Graph(NamedTuple):
    """The task at `answer` gives the similarity. Any after it hand rows to a sink, or trace."""

    context: Any
    tasks: Sequence[GraphTask]
    answer: int
    threads: int
    is_traced: bool = False  # whether the last task gives the matched nodes

    @property
    def seconds(self) -> float:
        return sum(task.seconds for task in self.tasks)

    @property
    def critical_path(self) -> float:
        """The time that any number of workers would take."""
        finished: list[float] = []
        for task in self.tasks:
            finished.append(task.seconds + max((finished[need] for need in task.needs), default=0))
        return max(finished)

    @property
    def largest_task(self) -> int:
        return max(task.working for task in self.tasks)

    @property
    def memory(self) -> int:
        """The peak bytes on all workers, if each free thread takes the first ready task."""
        graph, needs = self.tasks, [set(task.needs) for task in self.tasks]
        readers: list[list[int]] = [[] for _ in graph]
        for at, inputs in enumerate(needs):
            for need in inputs:
                readers[need].append(at)
        unread, missing = list(map(len, readers)), list(map(len, needs))
        ready = [at for at, count in enumerate(missing) if not count]
        running: list[tuple[float, int, int]] = []
        now, held, peak = 0.0, 0, 0
        while ready or running:
            while ready and len(running) < self.threads:
                task = graph[at := heapq.heappop(ready)]
                own = max(task.working - sum(graph[need].kept for need in needs[at]), task.kept)
                heapq.heappush(running, (now + task.seconds, at, own))
                held += own
            peak = max(peak, held)
            now, at, own = heapq.heappop(running)
            held += graph[at].kept - own
            for need in needs[at]:
                unread[need] -= 1
                held -= 0 if unread[need] else graph[need].kept
            for reader in readers[at]:
                missing[reader] -= 1
                if not missing[reader]:
                    heapq.heappush(ready, reader)
        return peak

    def remaining(self, stored: Collection[int] = ()) -> list[int]:
        """The tasks to run or to load, in order, when the results of `stored` are at hand."""
        needed = set(range(self.answer, len(self.tasks)))
        for at in reversed(range(len(self.tasks))):
            if at in needed and at not in stored:
                needed.update(self.tasks[at].needs)
        return sorted(needed)
