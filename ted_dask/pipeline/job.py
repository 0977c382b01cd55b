"""What a job gives the runner, and what it gets.

A job is plain driver code that hands stage after stage of tasks to a `Runner`. To resume, it is
simply called again, and the runner passes over what is stored. So its tasks must follow from the
scope alone, never from the workers, the CPU or the time, and each must be deterministic.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ted_dask.model.arrays import Array
from ted_dask.model.costs import Costs
from ted_dask.store.corpus import Corpus
from ted_dask.store.parts import Part


@dataclass(frozen=True)
class Scope:
    """The pairs to cover: all but those with left < `old_left` and right < `old_right`."""

    left: Corpus
    right: Corpus
    self_join: bool
    costs: Costs
    old_left: int = 0
    old_right: int = 0
    previous: tuple[Part, ...] = ()  # the result for the old rows, if the job replaces it

    @property
    def mirrored(self) -> bool:
        """Whether one order of each pair stands for both."""
        return self.self_join and self.costs.symmetric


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
    # Call it on the driver, as `function(client, checkpoints, *args)`, to submit its own graph.
    drives_graph: bool = False


@dataclass(frozen=True)
class Rows:
    """What a task of the last stage returns. `counts` are summed for the summary."""

    left: Array
    right: Array
    distance: Array
    counts: Mapping[str, int] = field(default_factory=dict)


class Estimate(NamedTuple):
    """What `--dry-run` prints."""

    pairs: int
    tasks: int
    seconds: float  # on one core
    memory: int  # the most bytes that one task needs
    rows: int | None  # of output; None if that cannot be told
