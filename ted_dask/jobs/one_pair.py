"""What `distance` and `diff` do: pick an executor for one pair, and keep its result in a folder.

Storage is imported only when it is used, as that takes longer than a small pair does.
"""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from ted_dask.engines import solving
from ted_dask.engines.interrupts import unwatched
from ted_dask.engines.plan import one_pair, rates
from ted_dask.engines.plan.one_pair import Choice
from ted_dask.model.arguments import ENGINES, checked_choice, checked_limit
from ted_dask.model.memory import size
from ted_dask.model.pair import Output, Pair
from ted_dask.model.wording import counted
from ted_dask.runtime.cluster import ClusterChoice, usable_cores
from ted_dask.runtime.executor import Threads
from ted_dask.runtime.graphs import GraphRunner, seconds_on_threads
from ted_dask.runtime.pool import Pool
from ted_dask.runtime.progress import Report, duration, reporter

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
    on_choice: Callable[[Choice], object] = lambda _: None

    def __post_init__(self) -> None:
        checked_choice("engine", self.engine, ENGINES)
        if self.max_distance is not None:
            checked_limit("max_distance", self.max_distance)

    def describe(self) -> dict[str, str]:
        """The lines of a dry run."""
        choice = one_pair.choose(self.pair, self.engine, self.output, self.max_distance)
        lines = {
            "nodes": "{:,} and {:,}".format(*self.pair.shape),
            "engine": choice.engine.name
            + (", unless a banded attempt succeeds" * choice.tries_band),
            "runs": "in this process",
        }
        tasks, memory = 1, choice.engine.memory
        work = path = seconds = choice.engine.seconds
        with Pool(self.cluster, None, [], Report()) as pool:
            sink = solving.as_they_are if self.output is Output.TABLE else None
            if graph := self._runner(choice, pool).graph(choice, sink):
                tasks, work, path = len(graph.tasks), graph.seconds, graph.critical_path
                memory, threads = graph.memory, graph.threads
                seconds = seconds_on_threads(graph)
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

    def solve(self, lease: "Lease | None" = None) -> solving.Answer:
        """With a `lease`, sub-results and any subtree table go to its folder."""
        wanted, sink = (self.pair, self.engine, self.output, self.max_distance), None
        if lease is not None and self.output is Output.TABLE:
            from ted_dask.store import pair_result

            sink = partial(pair_result.write_rows, lease)
        if self.cluster.is_open and (small := solving.small_answer(*wanted)):
            if sink and small.table is not None:
                sink(self.pair, 0, small.table)
            return small
        choice = one_pair.choose(*wanted)
        self.on_choice(choice)
        seconds = choice.engine.seconds
        is_long = seconds > _WATCHED_SECONDS
        with (
            reporter() if is_long else nullcontext(Report()) as report,
            Pool(self.cluster, lease, [], report) as pool,
        ):
            report.stage(choice.engine.name, seconds)
            runner = self._runner(choice, pool)
            if lease is not None and (seconds > RESTARTED_SECONDS or not self.cluster.is_open):
                from ted_dask.runtime.checkpoints import Checkpoints
                from ted_dask.store import pair_result

                checkpoints = Checkpoints(pair_result.checkpoints(lease.folder), self.pair)
                runner = GraphRunner(runner.executor, checkpoints)
            with report.under_way(seconds) as progress:
                return runner.solve(choice, sink, progress if is_long else unwatched)

    def solve_into(
        self, out: str, ids: tuple[str, str], overwrite: bool, report: Report
    ) -> float | None:
        """As `solve`, in a folder. The same call again goes on where it stopped."""
        from ted_dask.runtime.checkpoints import fingerprint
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

    def _runner(self, choice: Choice, pool: Pool) -> GraphRunner:
        """The cluster that the user named, or else this process's threads wherever they do."""
        is_recursion = (
            choice.engine.name == "maxplus" and choice.engine.seconds > _PROCESSES_SECONDS
        )
        if not self.cluster.is_open or (is_recursion and self.cluster.local_size()[0] > 1):
            return GraphRunner(pool.workers())
        return GraphRunner(Threads(usable_cores()), is_optional=True)
