"""The choice of an engine for one pair, from each engine's estimates for the output wanted."""

import logging
from typing import TYPE_CHECKING, NamedTuple

from ted_dask.engines import direct, rates, text_estimates
from ted_dask.engines.direct import wavefront_estimates
from ted_dask.engines.direct.direct_estimates import Extent
from ted_dask.model.errors import InputError
from ted_dask.model.memory import size
from ted_dask.model.pair import Output, Pair, checked_max_distance

if TYPE_CHECKING:
    from ted_dask.engines.maxplus.problem import Problem

ENGINES = ("auto", "direct", "maxplus")
# Among many pairs, one that the direct engine would take this long over is planned on its own.
HEAVY_SECONDS = 0.05

_log = logging.getLogger(__name__)


class Choice(NamedTuple):
    """What to compute, and by which engine, with its estimated time on one core and its memory."""

    pair: Pair
    output: Output
    limit: int | None  # scaled: a greater distance is of no interest
    tries_band: bool  # whether the banded engine goes first
    seconds: float
    memory: int
    layout: direct.Layout
    problem: "Problem | None" = None  # if the engine is maxplus

    @property
    def engine(self) -> str:
        return "direct" if self.problem is None else "maxplus"

    @property
    def is_wavefront(self) -> bool:
        return self.problem is None and self.layout.is_wavefront and self.output is not Output.TABLE

    def __str__(self) -> str:
        return f"{self.engine}, about {self.seconds:.3g} s and {size(self.memory)}"


def choose(
    pair: Pair,
    engine: str = "auto",
    output: Output = Output.DISTANCE,
    max_distance: float | None = None,
) -> Choice:
    """The engine that the user named, or else the quicker one."""
    if engine not in ENGINES:
        raise InputError(f"engine must be one of {', '.join(ENGINES)}, not {engine!r}")
    (n, m), limit = pair.shape, _scaled_limit(pair, max_distance)
    # 1. A band holds a best mapping, but not the distances of all subtrees.
    tries_band = engine == "auto" and output is not Output.TABLE

    # 2. The direct engine is the plain route, which the recursion has to beat.
    layout = direct.Layout.of(*pair)
    extent = Extent.of(layout, output)
    plain = Choice(pair, output, limit, tries_band, extent.seconds, extent.memory, layout)
    if plain.is_wavefront:
        seconds, memory = wavefront_estimates.on_one_thread(layout, output is Output.MAPPING)
        pricing = text_estimates.SPELLED_RENAME * extent.renames
        plain = plain._replace(seconds=seconds + pricing, memory=memory)
    options = [] if engine == "maxplus" else [plain]

    # 3. Estimating the recursion takes time, so it is skipped where no shape would let it win.
    could_win = plain.seconds >= rates.LEAST_RECURSION + rates.LEAST_RECURSION_ENTRY * n * m
    if engine == "maxplus" or (engine == "auto" and could_win):
        from ted_dask.engines.maxplus.problem import Problem

        problem = Problem(pair, engine)
        seconds, is_direct = problem.estimate.all_subtrees(*(s.trees() for s in problem.shapes))
        # 4. Under `auto` it leaves each step that suits it to the direct engine, perhaps all.
        if engine == "maxplus" or not is_direct:
            memory = problem.estimate.memory()
            options.append(plain._replace(seconds=seconds, memory=memory, problem=problem))

    if output is Output.MAPPING:
        options = [option if option.is_wavefront else _with_tracing(option) for option in options]
    chosen, *beaten = sorted(options, key=lambda option: option.seconds)
    others = "".join(f"; not {option}" for option in beaten)
    _log.info("%s of %d and %d nodes: %s%s", output.value, n, m, chosen, others)
    return chosen


def _with_tracing(choice: Choice) -> Choice:
    """Tracing a mapping through the engine's table may fill a second one."""
    n, m = choice.pair.shape
    seconds = choice.seconds + rates.TRACED_ENTRY * n * m
    tables = Extent(0, n * m, n * m, choice.layout.lane.itemsize)
    return choice._replace(seconds=seconds, memory=max(choice.memory, tables.memory))


def _scaled_limit(pair: Pair, limit: float | None) -> int | None:
    if limit is None:
        return None
    return pair.weights.scaled_limit(checked_max_distance(limit))
