"""What runs many tasks at once. The driver's threads do, and so do the `workers` of a cluster."""

import socket
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from ted_dask import __version__
from ted_dask.engines.graph import Graph
from ted_dask.engines.interrupts import DaemonThreads, Progress, unwatched
from ted_dask.model.errors import Crashed, InputError, RunError
from ted_dask.model.memory import machine_memory
from ted_dask.runtime.allocator import reuse_freed_memory


class Room(NamedTuple):
    """An executor's memory, in bytes."""

    total: float
    worker: int  # of the smallest process
    thread: int
    holders: tuple[str, str] = ("this machine has", "this machine has")  # of the first two


class Executor(Protocol):
    def threads(self) -> list[int]:
        """Those of each process, just now."""

    def room(self, wanted: float = 0) -> Room | None:
        """None if it cannot be told. It waits for as long as a cluster grows to `wanted` bytes."""

    def submit(self, name: str, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
        """A future with `add_done_callback`."""

    def result(self, future: Any) -> Any: ...

    def cancel(self, futures: list[Any]) -> None: ...

    def run_graph(self, graph: Graph, progress: Progress = unwatched) -> list[tuple[Any, ...]]:
        """The results of the task at `graph.answer` and of those after it."""


class Threads:
    """The driver's own."""

    def __init__(self, count: int) -> None:
        self._count = count
        self.pool = DaemonThreads(count)

    def threads(self) -> list[int]:
        return [self._count]

    def room(self, wanted: float = 0) -> Room | None:
        return Room(machine_memory(), machine_memory(), machine_memory() // self._count)

    def submit(self, name: str, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
        return self.pool.submit(perform, __version__, function, args)

    def result(self, future: Any) -> Any:
        return unwrapped(future.result())

    def cancel(self, futures: list[Any]) -> None:
        for future in futures:
            future.cancel()

    def run_graph(self, graph: Graph, progress: Progress = unwatched) -> list[tuple[Any, ...]]:
        from dask import threaded

        tasks, wanted = dask_tasks(graph, "pair", lambda call: call)
        total = graph.seconds or 1.0
        left = sum(graph.tasks[at].seconds for _, at in tasks)

        def after_task(key: Any, *_: Any) -> None:
            nonlocal left
            if key != "pair":
                left -= graph.tasks[key[1]].seconds
                progress(1 - left / total)

        tasks["pair"] = (lambda: graph.context,)
        with DaemonThreads(self._count) as threads:
            watchers = [(None, None, None, after_task, None)]
            return list(threaded.get(tasks, wanted, pool=threads, callbacks=watchers))


def dask_tasks(graph: Graph, context: str, sent: Callable[..., Any]) -> tuple[Any, list[Any]]:
    """The tasks that the answer needs, and the keys of the results. `context` is a key too."""
    from dask.task_spec import Task, TaskRef

    # The dashboard groups tasks by the words before the token.
    token = uuid.uuid4().hex
    keys, tasks = [(f"{task.name}-{token}", at) for at, task in enumerate(graph.tasks)], {}
    for at in graph.remaining():
        needs = (TaskRef(keys[need]) for need in graph.tasks[at].needs)
        tasks[keys[at]] = Task(keys[at], sent(graph.tasks[at].call), TaskRef(context), *needs)
    return tasks, keys[graph.answer :]


def perform(version: str, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    """An expected error comes back as a value, so that no worker logs a traceback for it."""
    try:
        if version != __version__:  # a worker that joined after the first check
            raise RunError(
                f"ted-dask is {version} here but {__version__} on a worker at "
                f"{socket.gethostname()}; install the same release on every worker"
            )
        reuse_freed_memory()
        return function(*args)
    except MemoryError:
        return Crashed("ran out of memory")
    except (InputError, OSError, RunError) as error:
        return error


def unwrapped(outcome: Any) -> Any:
    if isinstance(outcome, Exception):
        raise outcome
    return outcome
