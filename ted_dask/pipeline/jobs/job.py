"""What a job is given, and what it must do.

A job is plain driver code that hands stage after stage of tasks to a `Runner`. To resume, it is
simply called again, and the runner passes over what is stored. So its tasks must follow from the
scope alone, never from the workers, the CPU or the time, and each must be deterministic.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ted_dask.model.costs import Costs
from ted_dask.model.scores import ScoreLimit
from ted_dask.pipeline.runtime.runner import Runner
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
    distinct: bool = False  # whether later copies of a tree are left out
    score_limit: ScoreLimit | None = None  # pairs over it have no rows

    @property
    def mirrored(self) -> bool:
        """Whether one order of each pair stands for both."""
        return self.self_join and self.costs.symmetric


class Estimate(NamedTuple):
    """What `--dry-run` prints."""

    pairs: int
    tasks: int
    seconds: float  # on one core
    memory: int  # the most bytes that one task needs
    rows: int  # of output
    is_exact: bool = True  # whether `rows` is a count, and not a forecast


class Job(Protocol):
    @property
    def replaces(self) -> bool:
        """Whether growth replaces all earlier parts, instead of adding to them."""

    def estimate(self, scope: Scope, runner: Runner) -> Estimate: ...

    def run(self, scope: Scope, runner: Runner) -> None: ...
