"""What the runner is handed, and what a task that computes pairs returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ted_dask.model.arrays import Array


@dataclass(frozen=True)
class Task:
    """A call of `function(*args)` on a worker. Both are pickled, so keep `args` small."""

    name: str  # unique in the job, of a-z, 0-9 and "-"; it starts with the kind of task
    function: Callable[..., Any]
    args: tuple[Any, ...]
    seconds: float  # estimated, on one core
    # Smaller tasks with the same rows in all, for when this one keeps killing workers.
    split: Callable[[], Sequence["Task"]] | None = None
    about: str = ""  # names the work if it fails for good
    # The driver calls `function(backend, checkpoints, progress, *args)`, which submits a graph.
    drives_graph: bool = False


@dataclass(frozen=True)
class Rows:
    """What a task of the last stage returns. `counts` are summed for the summary."""

    left: Array
    right: Array
    distance: Array
    counts: Mapping[str, int] = field(default_factory=dict)
