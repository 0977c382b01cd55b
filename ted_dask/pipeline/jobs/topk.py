"""The job for `--top-k`: each task takes one span of trees through every block."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ted_dask.engines.joins.join_estimates import Pace
from ted_dask.engines.joins.nearest import Neighbours
from ted_dask.pipeline.jobs import search
from ted_dask.pipeline.jobs.job import Estimate, Scope
from ted_dask.pipeline.runtime.runner import Runner
from ted_dask.pipeline.runtime.task import Rows, Task
from ted_dask.store.parts import Part

# In core-seconds: long, as a task may have to load and index every block.
LONGEST_SPAN = 120.0
SPAN_NEIGHBOURS = 2_000_000


@dataclass(frozen=True)
class Seeking:
    """The neighbours of left rows `span`: in `scope.previous`, or from `first_right` on."""

    scope: Scope
    k: int
    limit: float | None
    span: range
    first_right: int

    def task(self, pace: Pace) -> Task:
        span, rights = self.span, len(self.scope.right)
        return Task(
            f"nearest-{span.start}-{span.stop}",
            _seek,
            (self,),
            pace.seconds(len(span), len(span) * rights) * (1 - self.first_right / rights),
            lambda: [replace(self, span=half).task(pace) for half in search.cut(span, 2)],
            f"the search for the neighbours of {search.named(span)}",
        )


@dataclass(frozen=True)
class TopKJob:
    k: int
    max_distance: float | None = None
    replaces = True

    def estimate(self, scope: Scope, runner: Runner) -> Estimate:
        tasks, k = self._tasks(scope, runner), self._reachable(scope)
        seconds = sum(task.seconds for task in tasks)
        rows = len(scope.left) * k if self.max_distance is None else None
        memory = search.block_memory(scope.right)
        return Estimate(search.new_pairs(scope, False), len(tasks), seconds, memory, rows)

    def run(self, scope: Scope, runner: Runner) -> None:
        runner.write("nearest", self._tasks(scope, runner))

    def _reachable(self, scope: Scope) -> int:
        return max(min(self.k, len(scope.right) - scope.self_join), 0)

    def _tasks(self, scope: Scope, runner: Runner) -> list[Task]:
        k = self._reachable(scope)
        if not k:
            return []
        pace = search.prepare(scope, runner, self.max_distance, k)
        earlier = [(part, _span_of(part)) for part in scope.previous]
        tasks = []
        for span, first_right in self._spans(scope, k, pace):
            previous = tuple(part for part, held in earlier if search.overlap(held, span))
            own = replace(scope, previous=previous)
            tasks.append(Seeking(own, k, self.max_distance, span, first_right).task(pace))
        return tasks

    def _spans(self, scope: Scope, k: int, pace: Pace) -> Iterator[tuple[range, int]]:
        """Left rows, and the first right row that they have not met."""
        old, new = range(scope.old_left), range(scope.old_left, len(scope.left))
        for rows, first_right in ((new, 0), (old, scope.old_right)):
            seconds = Seeking(scope, k, self.max_distance, rows, first_right).task(pace).seconds
            for span in search.spans(scope.left, rows, seconds, LONGEST_SPAN):
                for short in search.cut(span, math.ceil(len(span) * k / SPAN_NEIGHBOURS)):
                    yield short, first_right


def _span_of(part: Part) -> range:
    _, start, stop = part.task.split("-")
    return range(int(start), int(stop))


def _seek(seeking: Seeking) -> Rows:
    scope, span = seeking.scope, seeking.span
    own_rows = np.arange(span.start, span.stop) if scope.self_join else None
    probes = search.load_trees(scope.left, span)
    best = Neighbours(probes, seeking.k, scope.costs, seeking.limit, own_rows)
    for part in scope.previous:
        left, right, distances = (column.to_numpy() for column in part.read().columns)
        own = (left >= span.start) & (left < span.stop)
        best.offer(left[own] - span.start, right[own], distances[own])
    for rows in search.blocks(scope.right, range(seeking.first_right, len(scope.right))):
        best.search(search.load_block(scope.right, rows), rows.start)
    left, right, distances = best.pairs()
    return Rows(left + span.start, right, distances, search.in_stage_order(best.counts))
