"""The job for `--max-distance`: each task probes one block's index with one span of trees."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ted_dask.engines.joins.join_estimates import Pace
from ted_dask.engines.joins.near_pairs import within
from ted_dask.pipeline.jobs import search
from ted_dask.pipeline.jobs.job import Estimate, Scope
from ted_dask.pipeline.runtime.runner import Runner
from ted_dask.pipeline.runtime.task import Rows, Task

# In core-seconds. This also keeps a task's output, which is built in memory, to a few million rows.
LONGEST_SPAN = 8.0


@dataclass(frozen=True)
class Probing:
    """Left rows `span` against right rows `block`. In a self-join a row meets earlier rows."""

    scope: Scope
    limit: float
    span: range
    block: range

    @property
    def pairs(self) -> int:
        if not self.scope.self_join:
            return len(self.span) * len(self.block)
        inside = search.overlap(self.span, self.block)
        after = range(max(self.span.start, self.block.stop), self.span.stop)
        mean_row = (inside.start + inside.stop - 1) / 2
        return int(len(inside) * (mean_row - self.block.start)) + len(after) * len(self.block)

    def task(self, pace: Pace) -> Task:
        span, block = self.span, self.block
        return Task(
            f"within-{span.start}-{span.stop}-{block.start}-{block.stop}",
            _probe,
            (self,),
            pace.seconds(len(span), self.pairs),
            lambda: [half.task(pace) for half in self._halves()],
            f"the join of {search.named(span)} with {search.named(block)}",
        )

    def _halves(self) -> list["Probing"]:
        if len(self.span) > 1:
            return [replace(self, span=half) for half in search.cut(self.span, 2)]
        stop = self.span.start if self.scope.self_join else self.block.stop
        met = search.overlap(self.block, range(stop))
        return [replace(self, block=half) for half in search.cut(met, 2)]


@dataclass(frozen=True)
class ThresholdJob:
    max_distance: float
    replaces = False

    def estimate(self, scope: Scope, runner: Runner) -> Estimate:
        tasks = list(self._tasks(scope, search.prepare(scope, runner, self.max_distance, None)))
        seconds = sum(task.seconds for task in tasks)
        pairs = search.new_pairs(scope, scope.mirrored)
        return Estimate(pairs, len(tasks), seconds, search.block_memory(scope.right), None)

    def run(self, scope: Scope, runner: Runner) -> None:
        pace = search.prepare(scope, runner, self.max_distance, None)
        seconds = sum(task.seconds for task in self._tasks(scope, pace))
        runner.write("join", self._tasks(scope, pace), seconds)

    def _tasks(self, scope: Scope, pace: Pace) -> Iterator[Task]:
        """Block by block, so that a worker builds each index once."""
        old, new = range(scope.old_left), range(scope.old_left, len(scope.left))
        rights = len(scope.right)
        for lefts, first_right in [
            (new, 0),
            *([] if scope.self_join else [(old, scope.old_right)]),
        ]:
            for block in search.blocks(scope.right, range(first_right, rights)):
                stretches = [lefts]
                if scope.self_join:
                    later = range(block.stop, rights)
                    stretches = [search.overlap(lefts, block), search.overlap(lefts, later)]
                for stretch in stretches:
                    whole = Probing(scope, self.max_distance, stretch, block)
                    seconds = whole.task(pace).seconds
                    for span in search.spans(scope.left, stretch, seconds, LONGEST_SPAN):
                        yield replace(whole, span=span).task(pace)


def _probe(probing: Probing) -> Rows:
    scope, span, rows = probing.scope, probing.span, probing.block
    block = search.load_block(scope.right, rows)
    ends, backward = np.full(len(span), len(rows)), [False]
    if scope.self_join:
        ends = (np.arange(span.start, span.stop) - rows.start).clip(0, len(rows))
        backward = [True] if scope.mirrored else [True, False]
    if scope.self_join and search.overlap(span, rows) == span:
        probes, first = block.trees, rows.start
    else:
        probes, first = search.load_trees(scope.left, span), span.start
    counts: Counter[str] = Counter()
    own = range(span.start - first, span.stop - first)
    found_rows = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, scope.costs.dtype))]
    found = within(probes, own, block, ends, scope.costs, probing.limit, counts, backward)
    for back, (left, right, distances) in found:
        left_first, right_first = (rows.start, first) if back else (first, rows.start)
        found_rows.append((left + left_first, right + right_first, distances))
    left, right, distances = map(np.concatenate, zip(*found_rows, strict=True))
    order = np.lexsort((right, left))
    return Rows(left[order], right[order], distances[order], search.in_stage_order(counts))
