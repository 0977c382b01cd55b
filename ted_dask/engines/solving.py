"""The one way to solve a pair: choose, try the band, check the memory, run."""

import logging
from functools import partial
from typing import NamedTuple

import numpy as np

from ted_dask.engines import planner, rates
from ted_dask.engines.ahead import cases_for_pair, compiling_ahead
from ted_dask.engines.banded.widening import OverBudgetError, Solution, attempt
from ted_dask.engines.executors import THIS_THREAD, Executor, refuse_unless_fits
from ted_dask.engines.graphs.tasks import Sink
from ted_dask.engines.planner import Choice
from ted_dask.engines.skewed import planned_cross
from ted_dask.engines.small.small_pairs import solve_if_small
from ted_dask.engines.watching import Progress, interruptibly, unwatched
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.model.errors import TooLargeError
from ted_dask.model.memory import machine_memory
from ted_dask.model.pair import Output, Pair

# A failed banded attempt may add this share to the time; with a limit, it may double it.
_BANDED_SHARE = 0.15
# It has one thread, so its budget shrinks if the alternative has more, by this factor at most.
_MOST_SHRINKING = 4
# For a pair too large to hold it is the only hope, but the refusal must not be long in coming.
_LAST_RESORT_SECONDS = 60.0
_ENTRY_BYTES = 12  # a distance, and the similarity it comes from

_log = logging.getLogger(__name__)


class Answer(NamedTuple):
    distance: float | None  # None if it is over the limit
    band: Solution | None = None  # if the banded engine found it
    table: Array | None = None  # of subtree similarities, if needed and no sink took it
    matched: Array | None = None  # left nodes above right nodes, if a wavefront traced them


def solve(
    choice: Choice,
    executor: Executor = THIS_THREAD,
    sink: Sink | None = None,
    progress: Progress = unwatched,
) -> Answer:
    """Carry out the planner's choice. A `sink` takes the table's rows where they are computed."""
    with compiling_ahead(*cases_for_pair(choice)):
        return _solve(choice, executor, sink, progress)


def _solve(choice: Choice, executor: Executor, sink: Sink | None, progress: Progress) -> Answer:
    pair, is_gathered = choice.pair, sink is None and choice.output is not Output.DISTANCE
    budget = _banded_budget(choice, executor)
    if close := _try_band(choice, budget):
        return close
    try:
        compute = executor.prepare(choice, as_they_are if is_gathered else sink, progress)
    except TooLargeError as refusal:
        return _last_resort(choice, refusal, budget)
    similarity, blocks = compute()
    if is_gathered and choice.is_wavefront:
        matched = blocks[0][::-1] if choice.layout.is_transposed else blocks[0]
        return Answer(pair.distance(similarity), matched=matched)
    is_far = choice.limit is not None and pair.total - similarity > choice.limit
    table = (np.concatenate(blocks) if blocks[1:] else blocks[0]) if is_gathered else None
    return Answer(None if is_far else pair.distance(similarity), table=table)


def check_fits(choice: Choice, executor: Executor) -> None:
    """Raise the TooLargeError that `solve` would, ahead of time."""
    try:
        executor.prepare(choice, None)
    except TooLargeError as refusal:
        _last_resort(choice, refusal, 0)


def distance(
    pair: Pair,
    engine: str = "auto",
    max_distance: float | None = None,
    executor: Executor = THIS_THREAD,
) -> float | None:
    """The edit distance, or None if it is over `max_distance`."""
    if small := solve_if_small(pair, engine, Output.DISTANCE, executor):
        return small.within(max_distance)
    return solve(planner.choose(pair, engine, Output.DISTANCE, max_distance), executor).distance


def subtree_distances(pair: Pair, engine: str = "auto", executor: Executor = THIS_THREAD) -> Array:
    if small := solve_if_small(pair, engine, Output.TABLE, executor):
        return pair.subtree_distances(small.similarities())
    refuse_unless_fits(pair, _ENTRY_BYTES * pair.shape[0] * pair.shape[1], machine_memory())
    table = solve(planner.choose(pair, engine, Output.TABLE), executor).table
    assert table is not None
    return pair.subtree_distances(table)


def cross(left: Batch, right: Batch, costs: Costs) -> Array:
    """A tile's distances. The planner sees a lone pair, and the pairs of any heavy tree."""
    if len(left) == len(right) == 1:
        return np.array([[distance(Pair.between(left, right, costs))]], costs.dtype)
    return planned_cross(left, right, costs, distance)


def as_they_are(_pair: Pair, _first_row: int, rows: Array) -> Array:
    """The sink that brings the table to the caller."""
    return rows


def _banded_budget(choice: Choice, executor: Executor) -> float:
    """The seconds that the banded engine may spend before the chosen engine starts."""
    if not choice.tries_band:
        return 0
    seconds = choice.seconds * (_BANDED_SHARE if choice.limit is None else 1)
    if choice.limit is None and choice.memory > machine_memory():
        seconds = min(seconds, _LAST_RESORT_SECONDS)
    if seconds <= rates.GRAPH_START:
        return seconds
    return max(seconds / min(max(executor.slots(), 1), _MOST_SHRINKING), rates.GRAPH_START)


def _last_resort(choice: Choice, refusal: TooLargeError, tried: float) -> Answer:
    seconds = min(choice.seconds, _LAST_RESORT_SECONDS)
    if seconds > tried and (close := _try_band(choice, seconds)):
        return close
    raise refusal


def _try_band(choice: Choice, seconds: float) -> Answer | None:
    if not choice.tries_band or seconds < rates.BANDED_CALL:
        return None
    try:
        work = partial(attempt, choice.pair, seconds, machine_memory() / 2, choice.limit)
        band = interruptibly(work, seconds)
    except OverBudgetError:
        _log.info("banded: not settled within its budget of %.3g s", seconds)
        return None
    _log.info("banded: settled within its budget of %.3g s", seconds)
    return Answer(None if band is None else choice.pair.weights.to_distance(band.distance), band)
