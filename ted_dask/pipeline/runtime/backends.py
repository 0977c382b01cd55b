"""The executors that run many tasks at once: the driver's threads, and a cluster's workers."""

import concurrent.futures
import contextlib
import copy
import logging
import math
import pickle
import socket
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from ted_dask import __version__
from ted_dask.engines.executors import THIS_THREAD, Computed, GraphExecutor, Room
from ted_dask.engines.graphs.tasks import Graph, Sink
from ted_dask.engines.planner import Choice
from ted_dask.engines.watching import Crew, Progress, unwatched
from ted_dask.model.errors import Crashed, InputError, RunError
from ted_dask.model.memory import machine_memory, size
from ted_dask.pipeline.runtime.admission import ADMITTED, admit
from ted_dask.pipeline.runtime.allocator import reuse_freed_memory
from ted_dask.pipeline.runtime.cluster import OF_FIXED_SIZE

if TYPE_CHECKING:
    from distributed import Client

# A worker that is busy for longer than this gets its first tasks by stealing them.
_FETCH_SECONDS = 1.0
_PROGRESS_SECONDS = 1.0
# A cluster that has not grown for this long is taken to be complete. A new node takes minutes.
GROWTH_SECONDS = 300.0
# An autoscaler grows only under a backlog, so one is kept up with tasks that merely wait.
_PLACEHOLDER_SECONDS = 0.5
_PLACEHOLDERS_PER_SLOT, _MOST_PLACEHOLDERS = 24, 2000

_log = logging.getLogger(__name__)


class Threads(GraphExecutor):
    def __init__(self, count: int) -> None:
        self._count = count
        self.threads = Crew(count)

    def slots(self) -> int:
        return self._count

    def processes(self) -> int:
        return 1

    def submit(self, name: str, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
        """A future with `add_done_callback`."""
        return self.threads.submit(_perform, __version__, function, args)

    def result(self, future: Any) -> Any:
        return _unwrapped(future.result())

    def cancel(self, futures: list[Any]) -> None:
        for future in futures:
            future.cancel()

    def run_graph(self, graph: Graph, progress: Progress = unwatched) -> list[tuple[Any, ...]]:
        from dask import threaded

        tasks, wanted = _for_dask(graph, "pair", lambda call: call)
        total = graph.seconds or 1.0
        left = sum(graph.tasks[at].seconds for _, at in tasks)

        def after_task(key: Any, *_: Any) -> None:
            nonlocal left
            if key != "pair":
                left -= graph.tasks[key[1]].seconds
                progress(1 - left / total)

        tasks["pair"] = (lambda: graph.context,)
        with Crew(self._count) as crew:
            watchers = [(None, None, None, after_task, None)]
            return list(threaded.get(tasks, wanted, pool=crew, callbacks=watchers))

    def quicker_graph(self, choice: Choice, sink: Sink | None) -> Graph | None:
        """The pair's graph, unless one thread would be as quick, or only one would fit."""
        from ted_dask.engines.graphs import spread

        if not spread.could_pay(choice, self._count):
            return None
        graph = self.graph(choice, sink)
        is_quicker = spread.seconds_on_threads(graph) < choice.seconds
        return graph if is_quicker and graph.memory <= machine_memory() else None


class SpareThreads(Threads):
    """Threads that take a pair only if they would beat the calling thread."""

    def prepare(
        self, choice: Choice, sink: Sink | None, progress: Progress = unwatched
    ) -> Callable[[], Computed]:
        if graph := self.quicker_graph(choice, sink):
            return partial(self._compute, graph, progress)
        return THIS_THREAD.prepare(choice, sink, progress)


class Workers(GraphExecutor):
    """`connect` is called only when they are needed. Until then there are `planned` threads."""

    def __init__(self, connect: Callable[[], "Client"], planned: int | None = None) -> None:
        self._connect, self._planned = connect, planned

    @property
    def client(self) -> "Client":
        self._planned = None
        client = self._connect()
        if client not in ADMITTED:
            with scheduler_watched(client):
                admit(client)
        return client

    def slots(self) -> int:
        """Raises RunError if the cluster is gone."""
        if self._planned:
            return self._planned
        with scheduler_watched(self.client):
            if self.client.status != "running":
                raise concurrent.futures.CancelledError
            return sum(self.client.nthreads().values())

    def processes(self) -> int:
        with scheduler_watched(self.client):
            return len(self.client.nthreads())

    def room(self) -> Room | None:
        with scheduler_watched(self.client):
            workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        limits = [w["memory_limit"] for w in workers if w["memory_limit"]]
        if not limits:
            return None
        total = sum(limits) if len(limits) == len(workers) else math.inf
        thread = min(w["memory_limit"] // w["nthreads"] for w in workers if w["memory_limit"])
        return Room(total, min(limits), thread, ("all the workers have", "one worker has"))

    def await_memory(self, needed: int) -> bool:
        if self.client in OF_FIXED_SIZE:
            return False
        most, grown_at = -1.0, time.monotonic()
        backlog: list[Any] = []
        try:
            while (total := room.total if (room := self.room()) else 0) < needed:
                if total > most:
                    most, grown_at = total, time.monotonic()
                    _log.warning(
                        "waiting for more workers: a pair needs about %s, and they have %s",
                        *map(size, (needed, total)),
                    )
                elif time.monotonic() - grown_at > GROWTH_SECONDS:
                    return False
                wanted = min(_PLACEHOLDERS_PER_SLOT * max(self.slots(), 1), _MOST_PLACEHOLDERS)
                backlog = [future for future in backlog if not future.done()]
                for _ in range(wanted - len(backlog)):
                    backlog.append(self.submit("placeholder", time.sleep, (_PLACEHOLDER_SECONDS,)))
                time.sleep(_PLACEHOLDER_SECONDS)
        finally:
            self.cancel(backlog)
        return True

    def submit(self, name: str, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
        # The dashboard groups tasks by the words before the first number.
        key = f"{name.partition('-')[0]}-{uuid.uuid4().int}"
        with scheduler_watched(self.client):
            return self.client.submit(_perform, __version__, function, args, key=key)

    def result(self, future: Any) -> Any:
        with scheduler_watched(self.client):
            outcome = future.result()
            future.release()
        return _unwrapped(outcome)

    def cancel(self, futures: list[Any]) -> None:
        for future in futures:
            future.release()

    def run_graph(self, graph: Graph, progress: Progress = unwatched) -> list[tuple[Any, ...]]:
        """Tables go from worker to worker, never to the driver."""
        with scheduler_watched(self.client):
            context = _on_every_worker(graph.context, self.client, uuid.uuid4().hex)
            tasks, wanted = _for_dask(graph, context.key, _pickled)
            futures = self.client.get(tasks, wanted, sync=False)
            try:
                if progress is not unwatched:
                    _watch(self.client, futures, graph, list(tasks), progress)
                return list(self.client.gather(futures))
            except MemoryError:
                raise Crashed("ran out of memory") from None
            finally:
                self.cancel([context, *futures])


Backend = Threads | Workers


def _for_dask(graph: Graph, context: str, sent: Callable[..., Any]) -> tuple[Any, list[Any]]:
    """The tasks that the answer needs, and the keys of the results. `context` is a key too."""
    from dask.task_spec import Task, TaskRef

    # The dashboard groups tasks by the words before the token.
    token = uuid.uuid4().hex
    keys, tasks = [(f"{task.name}-{token}", at) for at, task in enumerate(graph.tasks)], {}
    for at in graph.remaining():
        needs = (TaskRef(keys[need]) for need in graph.tasks[at].needs)
        tasks[keys[at]] = Task(keys[at], sent(graph.tasks[at].call), TaskRef(context), *needs)
    return tasks, keys[graph.answer :]


def _watch(
    client: "Client", futures: list[Any], graph: Graph, keys: list[Any], progress: Progress
) -> None:
    """Until the futures are done. Tasks are only counted: a future would keep a result alive."""
    from distributed import wait

    counts, seconds = Counter[str](), dict[str, float]()
    for group, at in keys:
        counts[group] += 1
        seconds[group] = seconds.get(group, 0) + graph.tasks[at].seconds
    while True:
        with client.as_current(), contextlib.suppress(TimeoutError):
            wait(futures, timeout=_PROGRESS_SECONDS)
            return
        if to_run := client.run_on_scheduler(_still_to_run, list(counts)):
            left = sum(seconds[group] * count / counts[group] for group, count in to_run.items())
            progress(1 - left / (graph.seconds or 1.0))


def _still_to_run(groups: list[str], dask_scheduler: Any) -> dict[str, int]:
    known = (dask_scheduler.task_groups.get(name) for name in groups)
    states = "waiting", "queued", "no-worker", "processing"
    return {group.name: sum(map(group.states.get, states)) for group in known if group is not None}


def _pickled(call: Callable[..., Any]) -> Callable[..., Any]:
    """Calls travel as bytes, which Dask hashes and forwards far sooner than nested objects."""
    return partial(_unpickled, pickle.dumps(call))


def _unpickled(call: bytes, *inputs: Any) -> Any:
    reuse_freed_memory()
    return pickle.loads(call)(*inputs)


def _on_every_worker(context: Any, client: "Client", token: str) -> Any:
    """A future for `context`. Dask offers a task only to workers that hold one of its inputs."""
    from distributed import wait

    future = client.submit(partial(copy.copy, context), key=f"pair-{token}")
    fetched = [
        client.submit(
            id, future, key=(f"pair-{token}", at), workers=worker, allow_other_workers=True
        )
        for at, worker in enumerate(client.nthreads())
    ]
    with client.as_current(), contextlib.suppress(TimeoutError):
        wait(fetched, timeout=_FETCH_SECONDS)
    return future


def _perform(version: str, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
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


def _unwrapped(outcome: Any) -> Any:
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


@contextlib.contextmanager
def scheduler_watched(client: "Client") -> Iterator[None]:
    """Turn the many ways in which Dask reports dead workers or a lost scheduler into ours."""
    from distributed import KilledWorker
    from distributed.client import ClosedClientError, FuturesCancelledError
    from distributed.comm.core import CommClosedError

    lost = (
        ClosedClientError,
        CommClosedError,
        FuturesCancelledError,
        concurrent.futures.CancelledError,
    )
    try:
        yield
    except KilledWorker:
        raise Crashed("killed its workers") from None
    except Exception as error:
        if isinstance(error, lost) or client.status != "running":
            raise RunError(
                "lost the scheduler; finished parts are kept, so run the same command again"
            ) from error
        raise
