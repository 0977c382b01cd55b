"""Connecting to a Dask cluster, or starting one on loopback."""

import contextlib
import math
import os
import sys
import warnings
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from typing import TYPE_CHECKING, Any

from ted_dask.model.arguments import checked_count
from ted_dask.model.errors import InputError, RunError

if TYPE_CHECKING:
    from distributed import Client

LOOPBACK = "127.0.0.1"
# Kernels release the GIL, and the threads of a worker share its trees and indexes.
MAX_DEFAULT_THREADS = 4
# The clients of clusters that we started. Any other cluster may still be growing.
OF_FIXED_SIZE: "weakref.WeakSet[Client]" = weakref.WeakSet()

_KILLS, _KILL_SECONDS = 8, 0.1
_LOCAL_CONFIG = {
    # The runner takes a task that killed two workers and tries it alone.
    "distributed.scheduler.allowed-failures": 1,
    # Memory is held by running kernels: there is nothing to spill, and a pause would never end.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    # A large pair's tasks take well under the default second between two rounds of stealing.
    "distributed.scheduler.work-stealing-interval": "250ms",
    # At their usual rates, these two monitors take a share of the cores that the workers need.
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.worker.profile.enabled": False,
}


def usable_cores() -> int:
    """The cores that affinity and a container's quota leave to this process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with contextlib.suppress(OSError, ValueError), open("/sys/fs/cgroup/cpu.max") as limit:
        quota, period = map(int, limit.read().split())
        return max(1, min(cores or 1, math.ceil(quota / period)))
    return cores or 1


@dataclass(frozen=True)
class ClusterChoice:
    """What the user asked for; all None leaves it to us."""

    scheduler: str | None = None
    workers: int | None = None
    threads: int | None = None
    client: Any = None  # a Dask client, or a cluster

    def __post_init__(self) -> None:
        if self.scheduler is not None and not isinstance(self.scheduler, str):
            raise InputError(f"scheduler must be an address, not {self.scheduler!r}")
        for name, count in (("workers", self.workers), ("threads", self.threads)):
            if count is not None:
                object.__setattr__(self, name, checked_count(name, count))
        if self.client is not None:
            _check_client(self.client)
        if self.scheduler and (self.workers or self.threads):
            raise InputError(
                "--workers and --threads size a local cluster: drop them, or the scheduler"
            )
        if self.client is not None and (self.scheduler or self.workers or self.threads):
            raise InputError("give either a client, or a scheduler, workers and threads")

    @property
    def address(self) -> str | None:
        """The scheduler to join, or None for a local cluster. Options outrank the environment."""
        inherited = None if self.workers or self.threads else os.getenv("DASK_SCHEDULER_ADDRESS")
        return self.scheduler or inherited or None

    @property
    def is_open(self) -> bool:
        return not (self.client or self.workers or self.threads or self.address)

    def local_size(self) -> tuple[int, int]:
        """A local cluster's processes, and the threads of each. The rest fills the cores."""
        cores, threads = usable_cores(), self.threads
        filling = max(1, cores // threads) if threads else -(-cores // MAX_DEFAULT_THREADS)
        workers = self.workers or filling
        return workers, threads or max(1, cores // workers)


def _check_client(client: Any) -> None:
    from distributed import Client

    if not isinstance(client, Client) and not hasattr(type(client), "scheduler_address"):
        raise InputError(f"client must be a Dask client or cluster, not {client!r}")
    # `asynchronous` is true only on the thread of the event loop, which waiting would block.
    if getattr(client, "asynchronous", False) or getattr(client, "_asynchronous", False):
        raise InputError(
            "client is asynchronous, but ted-dask waits for its results: give a "
            "Client(address) without asynchronous=True, and call it through asyncio.to_thread"
        )


@contextlib.contextmanager
def open_client(choice: ClusterChoice, *, default: bool = False) -> Iterator["Client"]:
    """A client with no checks made. With `default`, Dask's collections use it too."""
    from distributed import Client

    if isinstance(choice.client, Client):
        yield choice.client
        return
    address = choice.address
    with contextlib.ExitStack() as stack:
        stack.enter_context(_quiet())
        if choice.client is not None:
            client = Client(choice.client, set_as_default=default)
        elif address is None:
            client = Client(_start_local(stack, *choice.local_size()), set_as_default=default)
            OF_FIXED_SIZE.add(client)
        else:
            try:
                # With no `security` given, Dask reads its own TLS settings.
                client = Client(address, set_as_default=default)
            except (OSError, RuntimeError, TypeError) as error:
                cause = f" ({error.__cause__})" if error.__cause__ else ""
                raise RunError(f"cannot reach the scheduler {address}: {error}{cause}") from None
            except ValueError as error:
                raise InputError(f"{address} is not a scheduler's address: {error}") from None
        stack.callback(_close, client)
        yield client


def address_of(client: "Client") -> str:
    return str(getattr(client.scheduler, "address", "(closed)"))


def _close(client: "Client") -> None:
    with contextlib.suppress(OSError):  # a lost scheduler has been reported already
        client.close(timeout=5)


def _start_local(stack: contextlib.ExitStack, workers: int, threads: int) -> Any:
    from logging import CRITICAL

    import dask.config
    from distributed import LocalCluster, system

    from ted_dask.engines.interrupts import interrupts_deferred

    stack.enter_context(dask.config.set(_LOCAL_CONFIG))
    stack.enter_context(_main_hidden())
    with interrupts_deferred(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=r"Port \d+ is already in use")
        cluster = LocalCluster(
            n_workers=0,
            memory_limit=system.MEMORY_LIMIT // workers,
            threads_per_worker=threads,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:8787",
            worker_dashboard_address=f"{LOOPBACK}:0",
            silence_logs=CRITICAL,
        )
        stack.enter_context(_closing(cluster))

    async def started() -> None:
        await cluster

    cluster.scale(workers)
    cluster.sync(started)
    return cluster


@contextlib.contextmanager
def _closing(cluster: Any) -> Iterator[None]:
    """Dask gives a worker seconds to start or to finish its tasks. An interrupt does not wait."""
    from concurrent import futures
    from multiprocessing import active_children

    from ted_dask.engines.interrupts import DaemonThreads

    others = set(active_children())
    try:
        yield
    except KeyboardInterrupt:
        # Closing never ends if a worker was killed as it started, so that too may be left behind.
        cluster.shutdown_on_close = False  # or Dask would wait for it again at exit
        with DaemonThreads(1) as threads:
            closed = threads.submit(cluster.close)
            for _ in range(_KILLS):
                if futures.wait([closed], _KILL_SECONDS).done:
                    break
                for process in set(active_children()) - others:
                    if process.name.startswith("Dask Worker"):
                        process.kill()
            raise
    except BaseException:
        cluster.close()
        raise
    cluster.close()


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Keep Dask's tracebacks about lost peers off stderr; the runner reports those itself."""
    import logging  # not at the top: `--help` loads this module

    names = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        if not logger.isEnabledFor(logging.DEBUG):
            logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@contextlib.contextmanager
def _main_hidden() -> Iterator[None]:
    """Stop spawned workers from running the user's script again, should it have no main guard."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = main.__spec__, ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
