"""What `distance` and `diff` do: pick an executor for one pair, and keep its result in a folder.

Storage is imported only when it is used, as that takes longer than a small pair does.
"""

from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ted_dask.engines import planner, rates, solving
from ted_dask.engines.ahead import cases_before_planning, compiling_ahead
from ted_dask.engines.executors import Executor
from ted_dask.engines.graphs import spread
from ted_dask.engines.graphs.tasks import Graph
from ted_dask.engines.small.small_pairs import SmallAnswer, solve_if_small
from ted_dask.engines.watching import unwatched
from ted_dask.model.memory import size
from ted_dask.model.pair import Output, Pair
from ted_dask.model.wording import counted
from ted_dask.pipeline.runtime.backends import Backend, SpareThreads
from ted_dask.pipeline.runtime.cluster import ClusterChoice, usable_cores
from ted_dask.pipeline.runtime.pool import Pool
from ted_dask.pipeline.runtime.progress import Report, duration, reporter

if TYPE_CHECKING:
    from ted_dask.store.lock import Lease

# With an output folder, a pair this long is a graph even on one core, so that it can be restarted.
RESTARTED_SECONDS = 15.0
# The recursion's Python steps hold the GIL, so from this long on many cores take it as processes.
_PROCESSES_SECONDS = 30.0
_WATCHED_SECONDS = 2.0
# What a process holds besides its tables: the libraries, and the two trees as they were read.
_PROCESS_BYTES, _NODE_BYTES = 200_000_000, 300


@dataclass(frozen=True)
class OnePair:
    pair: Pair
    engine: str
    output: Output
    max_distance: float | None
    cluster: ClusterChoice

    def describe(self) -> dict[str, str]:
        """The lines of a dry run."""
        choice = planner.choose(self.pair, self.engine, self.output, self.max_distance)
        lines = {
            "nodes": "{:,} and {:,}".format(*self.pair.shape),
            "engine": choice.engine + (", unless a banded attempt succeeds" * choice.tries_band),
            "runs": "in this process",
        }
        tasks, memory = 1, choice.memory
        work = path = seconds = choice.seconds
        with Pool(self.cluster, None, [], Report()) as pool:
            if graph := self._planned_graph(choice, self._executor(choice, pool)):
                tasks, work, path = len(graph.tasks), graph.seconds, graph.critical_path
                memory, threads = graph.memory, graph.threads
                seconds = spread.seconds_on_threads(graph)
                lines["runs"] = f"as a graph, on {counted(threads, 'threads')}"
                lines["largest task"] = size(graph.largest_task)
        memory += _PROCESS_BYTES + _NODE_BYTES * sum(self.pair.shape)
        return lines | {
            "tasks": f"{tasks:,}",
            "total work": duration(work),
            "critical path": duration(path),
            "time": duration(rates.START_UP + seconds),
            "peak memory": size(memory),
        }

    def _planned_graph(self, choice: planner.Choice, executor: Backend) -> Graph | None:
        sink = solving.as_they_are if self.output is Output.TABLE else None
        if isinstance(executor, SpareThreads):
            return executor.quicker_graph(choice, sink)
        return executor.graph(choice, sink)

    def solve(self, lease: "Lease | None" = None) -> solving.Answer:
        """With a `lease`, sub-results and any subtree table go to its folder."""
        if self.cluster.is_open and (small := solve_if_small(self.pair, self.engine, self.output)):
            return self._answer_of(small, lease)
        with compiling_ahead(*cases_before_planning(self.pair)):
            return self._planned(lease)

    def _planned(self, lease: "Lease | None") -> solving.Answer:
        choice = planner.choose(self.pair, self.engine, self.output, self.max_distance)
        is_long = choice.seconds > _WATCHED_SECONDS
        with (
            reporter() if is_long else nullcontext(Report()) as report,
            Pool(self.cluster, lease, [], report) as pool,
        ):
            report.stage(choice.engine, choice.seconds)
            backend, sink = self._executor(choice, pool), None
            executor: Executor = backend
            if lease is not None:
                from ted_dask.pipeline.pair.checkpoints import Checkpointed
                from ted_dask.store import pair_result

                if choice.seconds > RESTARTED_SECONDS or not self.cluster.is_open:
                    executor = Checkpointed(
                        backend, pair_result.checkpoints(lease.folder), self.pair
                    )
                if self.output is Output.TABLE:
                    sink = partial(pair_result.write_rows, lease)
            with report.under_way(choice.seconds) as progress:
                return solving.solve(choice, executor, sink, progress if is_long else unwatched)

    def _answer_of(self, small: SmallAnswer, lease: "Lease | None") -> solving.Answer:
        if self.output is Output.MAPPING:
            left = np.flatnonzero((partners := small.partners()) >= 0)
            return solving.Answer(small.distance, matched=np.array([left, partners[left]]))
        if lease is not None and self.output is Output.TABLE:
            from ted_dask.store import pair_result

            pair_result.write_rows(lease, self.pair, 0, small.similarities())
        return solving.Answer(small.within(self.max_distance))

    def solve_into(
        self, out: str, ids: tuple[str, str], overwrite: bool, report: Report
    ) -> float | None:
        """As `solve`, in a folder. The same call again goes on where it stopped."""
        from ted_dask.pipeline.pair.checkpoints import fingerprint
        from ted_dask.store import pair_result
        from ted_dask.store.folder import Folder
        from ted_dask.store.lock import locked

        folder = Folder.at(out)
        job = {
            "trees and costs": fingerprint(self.pair),
            "max_distance": None if self.max_distance is None else str(float(self.max_distance)),
            "subtrees": self.output is Output.TABLE,
        }
        pair_result.check_folder(folder, job, overwrite)
        with locked(folder, report.note) as lease:
            record = pair_result.begin(folder, job, overwrite)
            if record["state"] != "done":
                distance = self.solve(lease).distance
                lease.check()
                record = pair_result.finish(folder, record, ids, distance, self.pair.weights.whole)
        found: float | None = record["distance"]
        return found

    def _executor(self, choice: planner.Choice, pool: Pool) -> Backend:
        """The cluster that the user named, or else this process's threads wherever they do."""
        is_recursion = choice.problem is not None and choice.seconds > _PROCESSES_SECONDS
        if not self.cluster.is_open or (is_recursion and self.cluster.local_size()[0] > 1):
            return pool.workers()
        return SpareThreads(usable_cores())
