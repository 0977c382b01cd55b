"""Runs a job's stages so that any of them can be interrupted, repeated and resumed.

A task puts each of its files in place in one step, under a name that follows from the plan.
Running it twice is harmless, and what is stored says what is done.
"""

import contextlib
import dataclasses
import itertools
import queue
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ted_dask.model.errors import Crashed, InputError, RunError
from ted_dask.runtime.executor import Executor
from ted_dask.runtime.pool import Pool
from ted_dask.runtime.progress import Report
from ted_dask.runtime.task import Rows, Task
from ted_dask.store.checksums import digest
from ted_dask.store.folder import Folder
from ted_dask.store.lock import Lease
from ted_dask.store.parts import Part, encode_part

POLL_SECONDS = 2.0
TASKS_PER_THREAD = 2

_WATCHED_TASKS = 16  # each costs a request
_SUFFIX = ".parquet"

Call = tuple[Callable[..., Any], tuple[Any, ...]]


@dataclass
class StepParts:
    """Where the parts of one step go, and what has come of it."""

    folder: Folder
    prefix: str
    distance_type: np.dtype[Any]
    digests: Mapping[str, str]  # of the parts that an earlier, finished run recorded
    parts: list[Part] = field(default_factory=list)
    kept: int = 0
    failed: list[str] = field(default_factory=list)


class Runner:
    """The stages a job may ask for. `on_progress` is called every few seconds."""

    def __init__(
        self,
        pool: Pool,
        lease: Lease,
        report: Report,
        scratch: Folder,
        output: StepParts | None = None,
        on_progress: Callable[[], None] = lambda: None,
    ) -> None:
        self.pool, self.lease, self.report = pool, lease, report
        self.scratch, self._output, self._on_progress = scratch, output, on_progress
        self.counts: Counter[str] = Counter()
        self.notes: list[str] = []
        self._had_workers = True

    def note(self, text: str) -> None:
        """Tell the user something, once."""
        if text not in self.notes:
            self.notes.append(text)
            self.report.note(text)

    def map(self, title: str, tasks: Iterable[Task]) -> list[Any]:
        """The tasks' values, in order. They pass through the driver and are not stored.

        A task that crashes alone is split, and then its subtasks' values stand in its place.
        """
        tasks = list(tasks)
        if not tasks:
            return []
        values = {}

        def call(task: Task) -> Call:
            return task.function, task.args

        def finish(task: Task, value: Any) -> None:
            values[task.name] = value
            self.report.advance(task.seconds)

        seconds = sum(task.seconds for task in tasks)
        executor = self.pool.executor(seconds if len(tasks) > 1 else 0)
        self.report.stage(title, seconds)
        for task, cause in self._drive_to_the_end(executor, tasks, call, finish):
            raise RunError(f"{title}: {task.about or task.name} {cause}")
        by_task = defaultdict(list)
        for name in sorted(values):
            by_task[name.partition("+")[0]].append(values[name])
        return [value for task in tasks for value in by_task[task.name]]

    def write(
        self,
        title: str,
        tasks: Iterable[Task],
        seconds: float | None = None,
        on_part: Callable[[Task, Mapping[str, int]], None] = lambda task, counts: None,
    ) -> None:
        """Store the `Rows` of each task as a part, and hand its counts to `on_part`.

        Given their total `seconds`, the tasks may be lazy.
        """
        output = self._output
        assert output is not None, "only a job that runs writes parts"
        if seconds is None:
            tasks = list(tasks)
            seconds = sum(task.seconds for task in tasks)
        stored = _Stored(output)

        def call(task: Task) -> Call:
            name = output.prefix + task.name + _SUFFIX
            part = Part(output.folder, name, digest=output.digests.get(name))
            work = (task.function, task.args)
            if task.drives_graph:
                work = (self._drive_graph, (executor, task))
            adopt = task.name in stored.tasks
            return _ensure_part, (self.lease, part, adopt, output.distance_type, *work)

        def finish(task: Task, outcome: tuple[Part, bool]) -> None:
            part, kept = outcome
            self.counts.update(part.counts)
            on_part(task, part.counts)
            output.parts.append(dataclasses.replace(part, folder=output.folder, counts={}))
            output.kept += kept
            self.report.advance(task.seconds, kept=kept)

        executor = self.pool.executor(seconds)
        self.report.stage(title, seconds)
        resumed = (subtask for task in tasks for subtask in stored.as_left(task))
        for task, cause in self._drive_to_the_end(executor, resumed, call, finish):
            output.failed.append(f"{task.about or task.name} {cause}")
            self.report.note(f"{output.failed[-1]}; going on with the rest")

    def _drive_to_the_end(
        self,
        executor: Executor,
        tasks: Iterable[Task],
        call: Callable[[Task], Call],
        finish: Callable[[Task, Any], None],
    ) -> Iterator[tuple[Task, object]]:
        """Yields the tasks that crash even alone, and that cannot be split further."""
        suspects = deque(task for task, _ in self._drive(executor, tasks, call, finish))
        # A worker's death is blamed on all its tasks, so only one that fails alone is guilty.
        while suspects:
            for task, cause in self._drive(executor, [suspects.popleft()], call, finish):
                if subtasks := _subtasks(task):
                    self.report.note(f"{task.about or task.name} {cause}; splitting it")
                    suspects.extendleft(reversed(subtasks))
                else:
                    yield task, cause

    def _drive_graph(self, executor: Executor, task: Task) -> Any:
        with self.report.under_way(task.seconds) as progress:
            checkpoints = self.scratch.child(task.name)
            return task.function(executor, checkpoints, progress, *task.args)

    def _drive(
        self,
        executor: Executor,
        tasks: Iterable[Task],
        call: Callable[[Task], Call],
        finish: Callable[[Task, Any], None],
    ) -> list[tuple[Task, str]]:
        """Run tasks through a window that follows the cluster's size. Returns those that crash."""
        waiting = iter(tasks)
        running: dict[int, tuple[Any, Task]] = {}
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        crashed = []
        window, poll_at = 0, 0.0

        def settle(task: Task, outcome: Callable[..., Any], *args: Any) -> None:
            self.report.partly.pop(task.name, None)
            try:
                finish(task, outcome(*args))
            except Crashed as crash:
                crashed.append((task, crash.cause))

        try:
            while True:
                if time.monotonic() >= poll_at:
                    for _, begun in itertools.islice(running.values(), _WATCHED_TASKS):
                        if begun.watch:
                            self.report.partly[begun.name] = begun.watch() * begun.seconds
                    window, poll_at = self._poll(executor), time.monotonic() + POLL_SECONDS
                while len(running) < window and (task := next(waiting, None)):
                    function, args = call(task)
                    if task.drives_graph:
                        settle(task, function, *args)
                        continue
                    future = executor.submit(task.name, function, args)
                    running[id(future)] = (future, task)
                    future.add_done_callback(ended.put)
                if not running:
                    return crashed
                try:
                    future = ended.get(timeout=POLL_SECONDS)
                except queue.Empty:
                    continue
                settle(running.pop(id(future))[1], executor.result, future)
        except InputError:
            # The caller may tidy up after bad input, so no task must write later.
            while running:
                with contextlib.suppress(queue.Empty):
                    del running[id(ended.get(timeout=POLL_SECONDS))]
            raise
        finally:
            executor.cancel([future for future, _ in running.values()])

    def _poll(self, executor: Executor) -> int:
        """The number of tasks to keep submitted. A surplus tells an autoscaler to grow."""
        threads = sum(executor.threads())
        if not threads and self._had_workers:
            self.report.note("waiting for workers")
        self._had_workers = threads > 0
        self._on_progress()
        self.report.advance(0)
        return TASKS_PER_THREAD * threads + 8


class _Stored:
    """The tasks of a step whose parts are there already."""

    def __init__(self, output: StepParts) -> None:
        self.tasks = {
            name.removeprefix(output.prefix).removesuffix(_SUFFIX)
            for name in output.folder.list()
            if name.startswith(output.prefix)
        }
        self._split = {
            name[:at] for name in self.tasks if "+" in name for at, c in enumerate(name) if c == "+"
        }

    def as_left(self, task: Task) -> Iterator[Task]:
        """The task, or its subtasks if an earlier run split it."""
        pending = [task]
        while pending:
            task = pending.pop()
            was_split = task.name in self._split and task.name not in self.tasks
            if was_split and (subtasks := _subtasks(task)):
                pending += reversed(subtasks)
            else:
                yield task


def _subtasks(task: Task) -> list[Task]:
    subtasks = task.split() if task.split else []
    if len(subtasks) < 2:
        return []
    return [
        dataclasses.replace(subtask, name=f"{task.name}+{n}") for n, subtask in enumerate(subtasks)
    ]


def _ensure_part(
    lease: Lease,
    part: Part,
    adopt: bool,
    distance_type: np.dtype[Any],
    function: Callable[..., Rows],
    args: tuple[Any, ...],
) -> tuple[Part, bool]:
    """The stored part, and whether it was there already."""
    if adopt and (intact := part.verified()):
        return intact, True
    rows = function(*args)
    counts = {name: int(count) for name, count in rows.counts.items()}
    data = encode_part(part.name, (rows.left, rows.right, rows.distance), distance_type, counts)
    lease.check()
    part.folder.write(part.name, data)
    return Part(part.folder, part.name, len(rows.left), len(data), digest(data), counts), False
