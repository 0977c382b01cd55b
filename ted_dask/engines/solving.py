"""The one way to solve a pair: choose, try the band, check the memory, run."""

import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ted_dask.engines.banded.widening import OverBudgetError, Solution, attempt
from ted_dask.engines.graph import Computed, TableSink
from ted_dask.engines.interrupts import Progress, giving_way, interruptibly, unwatched
from ted_dask.engines.plan import one_pair, rates
from ted_dask.engines.plan.one_pair import Choice
from ted_dask.engines.small.small_pairs import solve_if_small
from ted_dask.model.arrays import Array
from ted_dask.model.errors import TooLargeError
from ted_dask.model.memory import machine_memory, size
from ted_dask.model.pair import Output, Pair

# A failed banded attempt may add this share to the time; with a limit, it may double it.
_BANDED_SHARE = 0.15
# It has one thread, so its budget shrinks if the alternative has more, by this factor at most.
_MOST_SHRINKING = 4
# For a pair too large to hold it is the only hope, but the refusal must not be long in coming.
_LAST_RESORT_SECONDS = 60.0

# Gives the work, ready to start, or raises TooLargeError if it would not fit.
Prepare = Callable[[Choice, TableSink | None, Progress], Callable[[], Computed]]

_log = logging.getLogger(__name__)


class Answer(NamedTuple):
    distance: float | None  # None if it is over the limit
    band: Solution | None = None  # if the banded engine found it
    table: Array | None = None  # of subtree similarities, if needed and no sink took it
    matched: Array | None = None  # left nodes above right nodes, if they are traced already


def small_answer(
    pair: Pair, route: str, output: Output, max_distance: float | None = None
) -> Answer | None:
    """None unless the pair is so small that planning would take longer than solving it."""
    if route != "auto" or not (small := solve_if_small(pair)):
        return None
    if output is Output.MAPPING:
        left = np.flatnonzero((partners := small.partners()) >= 0)
        return Answer(small.distance, matched=np.array([left, partners[left]]))
    table = small.similarities() if output is Output.TABLE else None
    return Answer(small.within(max_distance), table=table)


def distance(pair: Pair, route: str = "auto", max_distance: float | None = None) -> float | None:
    """The edit distance on this thread, or None if it is over `max_distance`."""
    wanted = pair, route, Output.DISTANCE, max_distance
    return (small_answer(*wanted) or solve(one_pair.choose(*wanted))).distance


def refuse_unless_fits(
    pair: Pair, needed: int, room: float | None = None, holder: str = "this machine has"
) -> None:
    room = machine_memory() if room is None else room
    if needed > room:
        n, m = pair.shape
        raise TooLargeError(
            f"trees of {n:,} and {m:,} nodes need about {size(needed)} of memory, "
            f"but {holder} {size(room)}"
        )


def on_this_thread(
    choice: Choice, sink: TableSink | None, progress: Progress
) -> Callable[[], Computed]:
    refuse_unless_fits(choice.pair, choice.engine.memory)
    work = partial(choice.engine.compute, sink, giving_way(progress))
    return partial(interruptibly, work, choice.engine.seconds)


def solve(
    choice: Choice,
    sink: TableSink | None = None,
    progress: Progress = unwatched,
    prepare: Prepare = on_this_thread,
    count_threads: Callable[[], int] = lambda: 1,
) -> Answer:
    """Carry out the planner's choice. A `sink` takes the table's rows where they are computed."""
    pair, is_gathered = choice.pair, sink is None and choice.output is not Output.DISTANCE
    budget = _banded_budget(choice, count_threads)
    if close := _try_band(choice, budget):
        return close
    try:
        compute = prepare(choice, as_they_are if is_gathered else sink, progress)
    except TooLargeError as refusal:
        return last_resort(choice, refusal, budget)
    similarity, blocks, matched = compute()
    is_far = choice.limit is not None and pair.total - similarity > choice.limit
    table = None
    if is_gathered and blocks:
        table = np.concatenate(blocks) if blocks[1:] else blocks[0]
    return Answer(None if is_far else pair.distance(similarity), None, table, matched)


def as_they_are(_pair: Pair, _first_row: int, rows: Array) -> Array:
    """The sink that brings the table to the caller."""
    return rows


def last_resort(choice: Choice, refusal: TooLargeError, tried: float = 0) -> Answer:
    """The band's answer for a pair that does not fit, after `tried` seconds; or the refusal."""
    seconds = min(choice.engine.seconds, _LAST_RESORT_SECONDS)
    if seconds > tried and (close := _try_band(choice, seconds)):
        return close
    raise refusal


def _banded_budget(choice: Choice, count_threads: Callable[[], int]) -> float:
    """The seconds that the banded engine may spend before the chosen engine starts."""
    if not choice.tries_band:
        return 0
    seconds = choice.engine.seconds * (_BANDED_SHARE if choice.limit is None else 1)
    if choice.limit is None and choice.engine.memory > machine_memory():
        seconds = min(seconds, _LAST_RESORT_SECONDS)
    if seconds <= rates.GRAPH_START:
        return seconds
    return max(seconds / min(max(count_threads(), 1), _MOST_SHRINKING), rates.GRAPH_START)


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
