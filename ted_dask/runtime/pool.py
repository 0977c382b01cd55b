"""Where tasks run: on a Dask cluster, or on the driver's threads if it is over before one is up."""

import contextlib
import math
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from ted_dask.model.errors import InputError, RunError
from ted_dask.runtime.cluster import (
    ClusterChoice,
    address_of,
    open_client,
    usable_cores,
)
from ted_dask.runtime.executor import Executor, Threads
from ted_dask.runtime.progress import Report
from ted_dask.runtime.workers import Workers, admit, scheduler_watched
from ted_dask.store.cache import clear_caches

if TYPE_CHECKING:
    from distributed import Client

    from ted_dask.store.folder import Folder
    from ted_dask.store.lock import Lease

# A local cluster takes about 3 s to start and stop. Lighter stages than this go without one.
CLUSTER_SECONDS = 30.0


def _python_seconds() -> float:
    """Processes pay for work that holds the GIL from this long on."""
    return CLUSTER_SECONDS / 4 if usable_cores() > 1 else math.inf


def python_wall_seconds(seconds: float) -> float:
    """How long such work takes on this machine."""
    least = _python_seconds()
    return seconds if seconds < least else least / 2 + seconds / usable_cores()


def _unseen(lease: "Lease", folders: Sequence["Folder"]) -> str | None:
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
        lease: "Lease | None",
        needs: Sequence["Folder"],
        report: Report,
        *,
        holds_gil: bool = False,
    ) -> None:
        super().__init__()
        self._choice, self._report, self._holds_gil = choice, report, holds_gil
        self._lease, self._needs = lease, needs
        self._probe = partial(_unseen, lease, needs) if lease else None
        self._client: Client | None = None
        self._threads = Threads(usable_cores())
        self.callback(clear_caches)
        self.enter_context(self._threads.pool)

    def executor(self, seconds: float) -> Executor:
        """Where to run a stage of so many core-seconds."""
        light = seconds < (_python_seconds() if self._holds_gil else CLUSTER_SECONDS)
        if self._choice is None or (light and self._client is None and self._choice.is_open):
            return self._threads
        return self.workers()

    def for_python(self, seconds: float) -> contextlib.AbstractContextManager["Pool"]:
        """A pool for one stage that holds the GIL so long: this one, unless its own would pay."""
        is_free = self._choice is not None and self._choice.is_open and self._client is None
        if self._holds_gil or not is_free or seconds < _python_seconds():
            return contextlib.nullcontext(self)
        return Pool(self._choice, self._lease, self._needs, self._report, holds_gil=True)

    def workers(self) -> Workers:
        """The cluster, which is not started or joined until it is needed."""
        choice = self._choice or ClusterChoice()
        is_known = self._client or choice.client or choice.address
        workers, threads = choice.local_size()
        return Workers(self.client, None if is_known else [threads] * workers)

    def compute(self, calls: Sequence[tuple[Callable[[Any], Any], Any]]) -> list[Any]:
        """Each function of its delayed value, run where Dask makes that value.

        With no cluster chosen, that is wherever the user's own `compute` would run.
        """
        from dask.base import compute
        from dask.delayed import delayed

        values = [delayed(function, traverse=False)(value) for function, value in calls]
        is_chosen = self._client or (self._choice and not self._choice.is_open)
        return list(compute(*values, scheduler=self.client() if is_chosen else None))

    def client(self) -> "Client":
        if self._client is None:
            choice = self._choice or ClusterChoice()
            if self._holds_gil and choice.is_open:
                choice = ClusterChoice(threads=1)
            client = self.enter_context(open_client(choice))
            with scheduler_watched(client):
                admit(client, self._probe)
                counts = client.nthreads()
            self._report.note(
                f"cluster {address_of(client)}: "
                f"workers {len(counts)}, threads {sum(counts.values())}"
            )
            clear_caches()  # from here on, the workers hold the trees
            self.callback(_clear_workers, client)
            self._client = client
        return self._client


def _clear_workers(client: "Client") -> None:
    """A courtesy to a cluster that outlives the run; it must not hold up or fail the exit."""
    if client.status == "running" and sys.exc_info()[0] is None:
        with contextlib.suppress(OSError):
            client.run(clear_caches, on_error="ignore")
