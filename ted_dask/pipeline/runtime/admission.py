"""What is checked and set up on a cluster before a task goes there."""

import contextlib
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ted_dask import __version__
from ted_dask.model.errors import RunError
from ted_dask.pipeline.runtime.evictions import eviction_notice

if TYPE_CHECKING:
    from distributed import Client

ADMITTED: "weakref.WeakSet[Client]" = weakref.WeakSet()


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
