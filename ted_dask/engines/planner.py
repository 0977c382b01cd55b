"""The choice of an engine for one pair, and running it in this process."""

from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

from ted_dask.engines import direct
from ted_dask.engines.banded import widening
from ted_dask.engines.direct.forests import lane_type
from ted_dask.model.arrays import Array
from ted_dask.model.errors import InputError, TooLargeError
from ted_dask.model.memory import machine_memory, size
from ted_dask.model.pair import Pair

if TYPE_CHECKING:
    from ted_dask.engines.maxplus.problem import Problem

ENGINES = ("auto", "direct", "maxplus")

# The recursion takes at least this long, and this much more for each entry of the n x m table.
_LIGHT_SECONDS = 0.01
_LEAST_ENTRY_SECONDS = 5e-9
# A failed banded attempt may add this share to the time; with a limit, it may double it.
_BANDED_SHARE = 0.15
# For a pair too large to hold it is the only hope, but the refusal must not be long in coming.
_LAST_RESORT_SECONDS = 60.0
_BANDED_THREADS = 4
_START_UP_SECONDS = 0.5  # of a graph
_SURE_TO_FIT_BYTES = 1 << 26


class Choice(NamedTuple):
    """An engine for a whole pair, with its estimated time on one core and its memory."""

    engine: str
    seconds: float
    memory: int
    problem: "Problem | None" = None  # for the maxplus engine


def choose(pair: Pair, engine: str = "auto") -> Choice:
    """Under `auto`, the recursion in turn leaves to the direct engine each step that suits it."""
    if engine not in ENGINES:
        raise InputError(f"engine must be one of {', '.join(ENGINES)}, not {engine!r}")
    entries = len(pair.left.sizes) * len(pair.right.sizes)
    plain = Choice("direct", direct.seconds(*pair), entries * lane_type(*pair).itemsize)
    if engine == "direct" or (
        engine == "auto" and plain.seconds < _LIGHT_SECONDS + _LEAST_ENTRY_SECONDS * entries
    ):
        return plain
    from ted_dask.engines.maxplus.problem import Problem

    problem = Problem(pair, engine)
    estimate, is_direct = problem.cost.all_subtrees(*(shape.trees() for shape in problem.shapes))
    if engine == "auto" and (is_direct or plain.seconds <= estimate):
        return plain
    return Choice("maxplus", estimate, problem.cost.memory(), problem)


def seconds(pair: Pair, engine: str = "auto") -> float:
    return choose(pair, engine).seconds


def scaled_limit(pair: Pair, max_distance: float | None) -> int | None:
    if max_distance is None:
        return None
    if (
        isinstance(max_distance, bool)
        or not isinstance(max_distance, Real)
        or not max_distance >= 0
    ):
        raise InputError(f"max_distance must be a number from 0, not {max_distance!r}")
    return pair.weights.scaled_limit(max_distance)


def banded_budget(
    pair: Pair, limit: int | None = None, choice: Choice | None = None
) -> tuple[float, float]:
    """The seconds and bytes that `auto` spends on the banded engine before it pays for n x m."""
    choice = choice or choose(pair)
    budget = choice.seconds * (_BANDED_SHARE if limit is None else 1)
    if choice.memory <= _SURE_TO_FIT_BYTES:
        return budget, 4 * _SURE_TO_FIT_BYTES
    memory = machine_memory()
    if limit is None and choice.memory > memory:
        budget = min(choice.seconds, _LAST_RESORT_SECONDS)
    return budget, memory / 2


def try_banded(pair: Pair, choice: Choice, limit: int | None, threads: int = 1) -> int | None:
    """`banded.attempt`. It has one thread, so its budget shrinks if the alternative has more."""
    budget, memory = banded_budget(pair, limit, choice)
    shrunk = max(budget / min(threads, _BANDED_THREADS), min(budget, _START_UP_SECONDS))
    return widening.attempt(pair, shrunk, memory, limit)


def within(pair: Pair, scaled: int, limit: int | None) -> float | None:
    """A scaled distance as the user sees it, or None if it is over the limit."""
    return None if limit is not None and scaled > limit else pair.weights.to_distance(scaled)


def distance(pair: Pair, engine: str = "auto", max_distance: float | None = None) -> float | None:
    """The edit distance, or None if it is over `max_distance`."""
    choice, limit = choose(pair, engine), scaled_limit(pair, max_distance)
    scaled = try_banded(pair, choice, limit) if engine == "auto" else None
    return within(pair, pair.total - similarity(pair, choice) if scaled is None else scaled, limit)


def similarity(pair: Pair, choice: Choice) -> int:
    refuse_unless_fits(pair, choice.memory)
    if choice.problem is None:
        return direct.similarity(*pair)
    from ted_dask.engines.maxplus import subtrees

    return subtrees.similarity(choice.problem)


def subtree_similarities(pair: Pair, engine: str = "auto") -> Array:
    """The n x m table, in pre-order and a narrow type."""
    choice = choose(pair, engine)
    refuse_unless_fits(pair, choice.memory)
    if choice.problem is None:
        return direct.subtree_similarities(*pair)
    from ted_dask.engines.maxplus import subtrees

    return subtrees.solve(choice.problem).known.values


def refuse_unless_fits(
    pair: Pair, needed: int, room: int | None = None, holder: str = "this machine has"
) -> None:
    if room is None:
        room = needed if needed <= _SURE_TO_FIT_BYTES else machine_memory()
    if needed > room:
        raise TooLargeError(
            f"trees of {len(pair.left.sizes):,} and {len(pair.right.sizes):,} nodes need about "
            f"{size(needed)} of memory, but {holder} {size(room)}"
        )
