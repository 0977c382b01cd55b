"""The choice of an engine for one pair, from each engine's estimates for the output wanted."""

import logging
from typing import Any, NamedTuple

from ted_dask.engines import direct
from ted_dask.engines.direct import legs
from ted_dask.engines.direct.forests import MANY_ENTRIES
from ted_dask.engines.plan import rates
from ted_dask.engines.plan.engines import Engine, InPieces, Recursion, Sweep
from ted_dask.model.memory import size
from ted_dask.model.pair import Output, Pair

_log = logging.getLogger(__name__)


class Choice(NamedTuple):
    """What to compute, and by which engine."""

    pair: Pair
    output: Output
    limit: int | None  # scaled: a greater distance is of no interest
    tries_band: bool  # whether the banded engine goes first
    engine: Engine


def choose(
    pair: Pair,
    route: str = "auto",
    output: Output = Output.DISTANCE,
    max_distance: float | None = None,
) -> Choice:
    """The quickest engine. `route` is a user's `engine`, or it forces "sweep" or "wavefront"."""
    layout, (n, m) = direct.Layout.of(*pair), pair.shape
    options = [] if route == "maxplus" else _direct_options(pair, output, layout, route)

    # Estimating the recursion takes time, so it is skipped where no shape would let it win.
    could_win = all(option.seconds >= least_recursion(n * m) for option in options)
    if route == "maxplus" or (route == "auto" and could_win):
        from ted_dask.engines.maxplus.problem import Problem

        problem = Problem(pair, route)
        seconds, is_direct = problem.estimate.all_subtrees(*(s.trees() for s in problem.shapes))
        # Under `auto` it leaves each step that suits it to the direct engine, perhaps all.
        if route == "maxplus" or not is_direct:
            options.append(Recursion(problem, seconds, output, layout))

    options.sort(key=lambda option: option.seconds)
    if _log.isEnabledFor(logging.INFO):
        told = (f"{o.way}, about {o.seconds:.3g} s and {size(o.memory)}" for o in options)
        _log.info("%s of %d and %d nodes: %s", output.value, n, m, "; not ".join(told))
    limit = None if max_distance is None else pair.weights.scaled_limit(max_distance)
    # A band holds a best mapping, but not the distances of all subtrees.
    return Choice(pair, output, limit, route == "auto" and output is not Output.TABLE, options[0])


def least_recursion(entries: Any) -> Any:
    """The seconds of the max-plus engine on the easiest trees with n x m `entries`."""
    return rates.LEAST_RECURSION + rates.LEAST_RECURSION_ENTRY * entries


def _direct_options(pair: Pair, output: Output, layout: direct.Layout, route: str) -> list[Engine]:
    sweep = Sweep(pair, output, layout)
    needs_table = layout.has_table or output is Output.MAPPING
    is_huge = needs_table and pair.shape[0] * pair.shape[1] > MANY_ENTRIES
    if route == "wavefront" or (sweep.is_grid and is_huge):
        return [InPieces(output, layout)]
    if route == "sweep" or not sweep.is_grid or sweep.seconds <= legs.least_seconds(layout):
        return [sweep]
    return [sweep, InPieces(output, layout)]
