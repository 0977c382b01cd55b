"""What the runner is handed, and what a task that computes pairs returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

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
    # The driver calls `function(executor, checkpoints, progress, *args)`, which submits a graph.
    drives_graph: bool = False
    watch: Callable[[], float] | None = None  # the driver asks it what share of the work is done

    def then(self, chunk: Callable[..., Any]) -> "Task":
        """The same work, and that of its pieces, with `chunk` in charge of it on the worker."""
        split = self.split
        return replace(
            self,
            function=Chunked(chunk, self.name, self.function),
            split=split and (lambda: [piece.then(chunk) for piece in split()]),
        )


@dataclass(frozen=True)
class Chunked:
    """`chunk` gets the task's name and a call for its value, which it need not make."""

    chunk: Callable[[str, Callable[[], Any]], Any]
    name: str
    function: Callable[..., Any]

    def __call__(self, *args: Any) -> Any:
        return self.chunk(self.name, partial(self.function, *args))


@dataclass(frozen=True)
class Rows:
    """What a task of the last stage returns. `counts` are summed for the summary."""

    left: Array
    right: Array
    distance: Array
    counts: Mapping[str, int] = field(default_factory=dict)


class Estimate(NamedTuple):
    """Of all the tasks of a job. `--dry-run` prints it."""

    pairs: int
    tasks: int
    seconds: float  # on one core
    memory: int  # the most bytes that one task needs
    rows: int  # of output
    is_exact: bool = True  # whether `rows` is a count, and not a forecast
