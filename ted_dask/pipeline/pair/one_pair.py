"""What `ted-dask distance` does: choose where one pair runs, and keep its result in a folder."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from ted_dask.engines import planner
from ted_dask.model.errors import RunError
from ted_dask.model.memory import size
from ted_dask.model.pair import Pair
from ted_dask.pipeline.pair import large_pair
from ted_dask.pipeline.pair.checkpoints import fingerprint
from ted_dask.pipeline.runtime.cluster import connect, usable_cores
from ted_dask.pipeline.runtime.pool import ClusterChoice, Crashed, Pool, scheduler_watched
from ted_dask.pipeline.runtime.progress import Report, duration
from ted_dask.store import pair_result
from ted_dask.store.folder import Folder
from ted_dask.store.lock import Lease, locked

# Unless a cluster is asked for, a pair lighter than this is done before one would pay.
CLUSTER_SECONDS = 15.0


@dataclass(frozen=True)
class OnePair:
    pair: Pair
    engine: str
    max_distance: float | None
    cluster: ClusterChoice
    subtrees: bool = False

    def describe(self) -> dict[str, str]:
        """The lines of a dry run."""
        choice = planner.choose(self.pair, self.engine)
        planner.scaled_limit(self.pair, self.max_distance)
        lines = {
            "nodes": f"{len(self.pair.left.sizes):,} and {len(self.pair.right.sizes):,}",
            "engine": choice.engine + (", unless a banded attempt succeeds" * self._tries_banded),
            "runs": "in this process",
        }
        tasks, work, path, memory = 1, choice.seconds, choice.seconds, choice.memory
        if self._is_spread(choice):
            threads = self._threads()
            sink = large_pair.as_they_are if self.subtrees else None
            plan = large_pair.estimate(self.pair, self.engine, threads, sink)
            tasks, work, path, memory = plan.tasks, plan.seconds, plan.critical_path, plan.memory
            lines["runs"] = f"as a graph, on {threads:,} thread{'s' * (threads > 1)}"
            lines["largest task"] = size(plan.largest_task)
        totals = {"total work": duration(work), "critical path": duration(path)}
        return {**lines, "tasks": f"{tasks:,}", **totals, "peak memory": size(memory)}

    def solve(self, report: Report, lease: Lease | None = None) -> float | None:
        """The distance. With a `lease`, sub-results and any subtree table go to its folder."""
        pair, choice = self.pair, planner.choose(self.pair, self.engine)
        limit = planner.scaled_limit(pair, self.max_distance)
        scaled = planner.try_banded(pair, choice, limit) if self._tries_banded else None
        if scaled is not None:
            return planner.within(pair, scaled, limit)
        folder = None if lease is None else lease.folder
        sink = partial(pair_result.write_rows, lease) if lease and self.subtrees else None
        if self._is_spread(choice):
            with self._client(report, lease) as client:
                report.note(f"{choice.engine}: about {duration(choice.seconds)} of work")
                work = None if folder is None else pair_result.checkpoints(folder)
                similarity = large_pair.run(pair, choice, client, work, sink)[0]
        elif sink is None:
            similarity = planner.similarity(pair, choice)
        else:
            table = planner.subtree_similarities(pair, self.engine)
            sink(pair, 0, table)
            similarity = int(table[0, 0])
        return planner.within(pair, pair.total - similarity, limit)

    def solve_into(
        self, out: str, ids: tuple[str, str], overwrite: bool, report: Report
    ) -> float | None:
        """As `solve`, in a folder. The same call again goes on where it stopped."""
        folder = Folder.at(out)
        job = {
            "trees and costs": fingerprint(self.pair),
            "max_distance": None if self.max_distance is None else str(float(self.max_distance)),
            "subtrees": self.subtrees,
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

    @property
    def _tries_banded(self) -> bool:
        return self.engine == "auto" and not self.subtrees

    def _is_spread(self, choice: planner.Choice) -> bool:
        return not self.cluster.is_open or choice.seconds > CLUSTER_SECONDS

    def _threads(self) -> int:
        """Those of the cluster. Only a remote one has to be asked."""
        workers, threads = self.cluster.workers, self.cluster.threads
        if workers and threads:
            return workers * threads
        if workers or threads or self.cluster.is_open:
            return max(usable_cores(), workers or threads or 1)
        with self._client(Report(), None) as client:
            return large_pair.thread_count(client)

    @contextlib.contextmanager
    def _client(self, report: Report, lease: Lease | None) -> Iterator[Any]:
        cluster = self.cluster
        with contextlib.ExitStack() as stack:
            if lease is None:
                client = stack.enter_context(
                    connect(cluster.scheduler, cluster.workers, cluster.threads)
                )
            else:
                client = stack.enter_context(Pool(cluster, lease, [], report)).client()
            try:
                with scheduler_watched(client):
                    yield client
            except (Crashed, MemoryError):
                raise RunError(
                    "a task keeps killing its worker; give the workers more memory"
                ) from None
