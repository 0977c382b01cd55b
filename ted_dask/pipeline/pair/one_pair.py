"""What `ted-dask distance` does: pick an executor for one pair, and keep its result in a folder.

Storage is imported only when it is used, as that takes longer than a small pair does.
"""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from ted_dask.engines import planner, solving
from ted_dask.engines.ahead import cases_before_planning, compiling_ahead
from ted_dask.engines.executors import THIS_THREAD
from ted_dask.engines.small.small_pairs import solve_if_small
from ted_dask.model.memory import size
from ted_dask.model.pair import Output, Pair
from ted_dask.pipeline.runtime.backends import Backend
from ted_dask.pipeline.runtime.cluster import ClusterChoice
from ted_dask.pipeline.runtime.pool import Pool
from ted_dask.pipeline.runtime.progress import Report, duration

if TYPE_CHECKING:
    from ted_dask.store.lock import Lease

# Unless a cluster is asked for, a pair lighter than this is done before a graph would pay.
SPREAD_SECONDS = 15.0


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
        tasks, work, path, memory = 1, choice.seconds, choice.seconds, choice.memory
        with Pool(self.cluster, None, [], Report()) as pool:
            if backend := self._backend(choice, pool):
                sink = solving.as_they_are if self.output is Output.TABLE else None
                graph = backend.graph(choice, sink)
                tasks, work, path = len(graph.tasks), graph.seconds, graph.critical_path
                memory, threads = graph.memory, graph.threads
                lines["runs"] = f"as a graph, on {threads:,} thread{'s' * (threads > 1)}"
                lines["largest task"] = size(graph.largest_task)
        totals = {"total work": duration(work), "critical path": duration(path)}
        return {**lines, "tasks": f"{tasks:,}", **totals, "peak memory": size(memory)}

    def solve(self, report: Report, lease: "Lease | None" = None) -> float | None:
        """The distance. With a `lease`, sub-results and any subtree table go to its folder."""
        if self.cluster.is_open and (small := solve_if_small(self.pair, self.engine, self.output)):
            if lease is not None and self.output is Output.TABLE:
                from ted_dask.store import pair_result

                pair_result.write_rows(lease, self.pair, 0, small.similarities())
            return small.within(self.max_distance)
        with compiling_ahead(*cases_before_planning(self.pair)):
            return self._planned(report, lease)

    def _planned(self, report: Report, lease: "Lease | None") -> float | None:
        choice = planner.choose(self.pair, self.engine, self.output, self.max_distance)
        with Pool(self.cluster, lease, [], report) as pool:
            backend, sink = self._backend(choice, pool), None
            executor = backend or THIS_THREAD
            if backend:
                report.note(f"{choice.engine}: at most about {duration(choice.seconds)} of work")
            if lease is not None:
                from ted_dask.pipeline.pair.checkpoints import Checkpointed
                from ted_dask.store import pair_result

                folder = pair_result.checkpoints(lease.folder)
                executor = Checkpointed(backend, folder, self.pair) if backend else executor
                if self.output is Output.TABLE:
                    sink = partial(pair_result.write_rows, lease)
            return solving.solve(choice, executor, sink).distance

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
                distance = self.solve(report, lease)
                lease.check()
                record = pair_result.finish(folder, record, ids, distance, self.pair.weights.whole)
        found: float | None = record["distance"]
        return found

    def _backend(self, choice: planner.Choice, pool: Pool) -> Backend | None:
        """Where the pair's graph runs; None if it stays whole, on this thread."""
        is_light = self.cluster.is_open and choice.seconds <= SPREAD_SECONDS
        return None if is_light else pool.executor(choice.seconds)
