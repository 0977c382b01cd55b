"""Where tasks run: on a Dask cluster, or on the driver's threads if it is over before one is up."""

import concurrent.futures
import contextlib
import socket
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from ted_dask import __version__
from ted_dask.model.errors import InputError, RunError
from ted_dask.model.memory import machine_memory
from ted_dask.pipeline.runtime.cluster import (
    address_of,
    check_workers,
    open_client,
    scheduler_address,
    usable_cores,
)
from ted_dask.pipeline.runtime.progress import Report
from ted_dask.store.cache import clear_caches
from ted_dask.store.folder import Folder
from ted_dask.store.lock import Lease

if TYPE_CHECKING:
    from distributed import Client

# A local cluster takes about 3 s to start and stop. Lighter stages than this go without one.
CLUSTER_SECONDS = 30.0


@dataclass(frozen=True)
class ClusterChoice:
    """What the user asked for; all None leaves it to us."""

    scheduler: str | None = None
    workers: int | None = None
    threads: int | None = None
    client: "Client | None" = None

    def __post_init__(self) -> None:
        scheduler_address(self.scheduler, self.workers, self.threads)
        if self.client is not None and (self.scheduler or self.workers or self.threads):
            raise InputError("give either a client, or a scheduler, workers and threads")

    @property
    def is_open(self) -> bool:
        given = self.client or self.workers or self.threads
        return not given and scheduler_address(self.scheduler, None, None) is None


class Memory(NamedTuple):
    """In bytes."""

    worker: int
    thread: int


class Crashed(Exception):
    """The task ran out of memory, or the workers that ran it died."""


class Executor(Protocol):
    def slots(self) -> int:
        """How many tasks can run at once just now. Raises RunError if the cluster is gone."""

    def submit(self, name: str, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
        """A future with `add_done_callback`."""

    def result(self, future: Any) -> Any: ...

    def cancel(self, futures: list[Any]) -> None: ...


@dataclass(frozen=True)
class _Raised:
    """An expected error, sent back as a value so that no worker logs a traceback for it."""

    error: Exception


def _perform(version: str, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    try:
        if version != __version__:  # a worker that joined after the first check
            raise RunError(
                f"ted-dask is {version} here but {__version__} on a worker at "
                f"{socket.gethostname()}; install the same release on every worker"
            )
        return function(*args)
    except MemoryError:
        return _Raised(Crashed("ran out of memory"))
    except (InputError, OSError, RunError) as error:
        return _Raised(error)


def _unwrapped(outcome: Any) -> Any:
    if isinstance(outcome, _Raised):
        raise outcome.error
    return outcome


class _Threads:
    def __init__(self) -> None:
        self._count = usable_cores()
        self.threads = concurrent.futures.ThreadPoolExecutor(self._count, "ted-dask")

    def slots(self) -> int:
        return self._count

    def submit(self, name: str, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
        return self.threads.submit(_perform, __version__, function, args)

    def result(self, future: Any) -> Any:
        return _unwrapped(future.result())

    def cancel(self, futures: list[Any]) -> None:
        for future in futures:
            future.cancel()


class _Workers:
    def __init__(self, client: "Client") -> None:
        self.client = client

    def slots(self) -> int:
        with scheduler_watched(self.client):
            if self.client.status != "running":
                raise concurrent.futures.CancelledError
            return sum(self.client.nthreads().values())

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


def _unseen(lease: Lease, folders: Sequence[Folder]) -> str | None:
    """What a worker cannot see, if anything."""
    advice = "use storage that all machines share, such as s3://, and give workers its credentials"
    try:
        hidden = [] if lease.is_held() else [lease.folder]
        hidden += [folder for folder in folders if not folder.exists()]
    except (InputError, OSError, RunError) as error:
        return f"cannot use the storage ({error}); {advice}"
    return f"cannot see {hidden[0]}; {advice}" if hidden else None


class Pool(contextlib.ExitStack):
    """Connects when a cluster is first needed, and checks it before any task goes there.

    Workers must see the folder of `lease` and the places in `needs`. For work that `holds_gil`, a
    local cluster has one thread a process, and pays sooner. With no `choice`, there is no cluster.
    """

    def __init__(
        self,
        choice: ClusterChoice | None,
        lease: Lease,
        needs: Sequence[Folder],
        report: Report,
        *,
        holds_gil: bool = False,
    ) -> None:
        super().__init__()
        self._choice, self._report, self._holds_gil = choice, report, holds_gil
        self._probe = partial(_unseen, lease, needs)
        self._client: Client | None = None
        self._threads = _Threads()
        self.callback(clear_caches)
        self.callback(self._threads.threads.shutdown, cancel_futures=True)

    def executor(self, seconds: float) -> Executor:
        """Where to run a stage of so many core-seconds."""
        light = seconds < (CLUSTER_SECONDS / 5 if self._holds_gil else CLUSTER_SECONDS)
        if self._choice is None or (light and self._client is None and self._choice.is_open):
            return self._threads
        return _Workers(self.client())

    def client(self) -> "Client":
        if self._client is None:
            choice = self._choice
            assert choice is not None
            threads = 1 if self._holds_gil and choice.is_open else choice.threads
            client = choice.client or self.enter_context(
                open_client(choice.scheduler, choice.workers, threads)
            )
            with scheduler_watched(client):
                check_workers(client, self._probe)
                counts = client.nthreads()
            self._report.note(
                f"cluster {address_of(client)}: "
                f"workers {len(counts)}, threads {sum(counts.values())}"
            )
            clear_caches()  # from here on, the workers hold the trees
            self.callback(_clear_workers, client)
            self._client = client
        return self._client

    def memory(self) -> Memory | None:
        """That of the smallest worker; None if no worker has a limit, or none has come yet."""
        if self._choice is None or (self._client is None and self._choice.is_open):
            return Memory(machine_memory(), machine_memory() // self._threads.slots())
        client = self.client()
        with scheduler_watched(client):
            workers = client.scheduler_info(n_workers=-1)["workers"].values()
        limits = [(w["memory_limit"], w["nthreads"]) for w in workers if w["memory_limit"]]
        if not limits:
            return None
        return Memory(min(limits)[0], min(limit // threads for limit, threads in limits))


def _clear_workers(client: "Client") -> None:
    """A courtesy to a cluster that outlives the run; it must not hold up or fail the exit."""
    if client.status == "running" and sys.exc_info()[0] is None:
        with contextlib.suppress(OSError):
            client.run(clear_caches, on_error="ignore")
