"""The executor for the workers of a Dask cluster."""

import concurrent.futures
import contextlib
import copy
import logging
import math
import pickle
import time
import uuid
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from ted_dask import __version__
from ted_dask.engines.graph import Graph
from ted_dask.engines.interrupts import Progress, unwatched
from ted_dask.model.errors import Crashed, RunError
from ted_dask.model.memory import size
from ted_dask.runtime.allocator import reuse_freed_memory
from ted_dask.runtime.cluster import OF_FIXED_SIZE
from ted_dask.runtime.evictions import eviction_notice
from ted_dask.runtime.executor import Room, dask_tasks, perform, unwrapped

if TYPE_CHECKING:
    from distributed import Client

# A worker that is busy for longer than this gets its first tasks by stealing them.
_FETCH_SECONDS = 1.0
_PROGRESS_SECONDS = 1.0
# A cluster that has not grown for this long is taken to be complete. A new node takes minutes.
GROWTH_SECONDS = 300.0
# An autoscaler grows only under a backlog, so one is kept up with tasks that merely wait.
_PLACEHOLDER_SECONDS = 0.5
_PLACEHOLDERS_PER_THREAD, _MOST_PLACEHOLDERS = 24, 2000

ADMITTED: "weakref.WeakSet[Client]" = weakref.WeakSet()
_log = logging.getLogger(__name__)


class Workers:
    """`connect` is called only when they are needed. Until then they have the `planned` threads."""

    def __init__(self, connect: Callable[[], "Client"], planned: list[int] | None = None) -> None:
        self._connect, self._planned = connect, planned

    @property
    def client(self) -> "Client":
        self._planned = None
        client = self._connect()
        if client not in ADMITTED:
            with scheduler_watched(client):
                admit(client)
        return client

    def threads(self) -> list[int]:
        """Raises RunError if the cluster is gone."""
        if self._planned:
            return self._planned
        with scheduler_watched(self.client):
            if self.client.status != "running":
                raise concurrent.futures.CancelledError
            return list(self.client.nthreads().values())

    def room(self, wanted: float = 0) -> Room | None:
        if wanted and self.client not in OF_FIXED_SIZE:
            self._await_memory(wanted)
        with scheduler_watched(self.client):
            workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        limits = [w["memory_limit"] for w in workers if w["memory_limit"]]
        if not limits:
            return None
        total = sum(limits) if len(limits) == len(workers) else math.inf
        thread = min(w["memory_limit"] // w["nthreads"] for w in workers if w["memory_limit"])
        return Room(total, min(limits), thread, ("all the workers have", "one worker has"))

    def _await_memory(self, needed: float) -> None:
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
                    return
                wanted = min(
                    _PLACEHOLDERS_PER_THREAD * max(sum(self.threads()), 1), _MOST_PLACEHOLDERS
                )
                backlog = [future for future in backlog if not future.done()]
                for _ in range(wanted - len(backlog)):
                    backlog.append(self.submit("placeholder", time.sleep, (_PLACEHOLDER_SECONDS,)))
                time.sleep(_PLACEHOLDER_SECONDS)
        finally:
            self.cancel(backlog)

    def submit(self, name: str, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
        # The dashboard groups tasks by the words before the first number.
        key = f"{name.partition('-')[0]}-{uuid.uuid4().int}"
        with scheduler_watched(self.client):
            return self.client.submit(perform, __version__, function, args, key=key)

    def result(self, future: Any) -> Any:
        with scheduler_watched(self.client):
            outcome = future.result()
            future.release()
        return unwrapped(outcome)

    def cancel(self, futures: list[Any]) -> None:
        for future in futures:
            future.release()

    def run_graph(self, graph: Graph, progress: Progress = unwatched) -> list[tuple[Any, ...]]:
        """Tables go from worker to worker, never to the driver."""
        with scheduler_watched(self.client):
            context = _on_every_worker(graph.context, self.client, uuid.uuid4().hex)
            tasks, wanted = dask_tasks(graph, context.key, _pickled)
            futures = self.client.get(tasks, wanted, sync=False)
            try:
                if progress is not unwatched:
                    _watch(self.client, futures, graph, list(tasks), progress)
                return list(self.client.gather(futures))
            except MemoryError:
                raise Crashed("ran out of memory") from None
            finally:
                self.cancel([context, *futures])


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


def admit(client: "Client", probe: Callable[[], str | None] | None = None) -> None:
    """Refuse a cluster that has another release anywhere, or where `probe` names a problem."""

    # Nested, so that it is sent by value and also runs where the package is missing.
    def installed_version() -> str:
        try:
            return str(__import__("ted_dask").__version__)
        except (AttributeError, ImportError):
            return "not installed"

    # The scheduler unpickles every task, so it needs the package too.
    versions = {"the scheduler": client.run_on_scheduler(installed_version)}
    versions |= {f"the worker {w}": v for w, v in _ask_workers(client, installed_version).items()}
    for place, version in versions.items():
        if version != __version__:
            raise RunError(
                f"ted-dask is {__version__} here but {version} on {place}; "
                "install the same release on the scheduler and every worker"
            )
    for worker, problem in (_ask_workers(client, probe) if probe else {}).items():
        if problem:
            raise RunError(f"the worker {worker} {problem}")
    with contextlib.suppress(OSError):  # a worker died meanwhile; the others have the plugin
        client.register_plugin(eviction_notice())
    ADMITTED.add(client)


def _ask_workers(client: "Client", question: Callable[[], Any]) -> dict[str, Any]:
    """Each worker's answer. One that dies meanwhile is left out: it will take no task either."""
    answers = client.run(question, on_error="return")
    for worker, answer in answers.items():
        if isinstance(answer, Exception) and not isinstance(answer, OSError):
            raise RunError(f"the worker {worker} failed a check: {answer}")
    return {worker: a for worker, a in answers.items() if not isinstance(a, Exception)}
