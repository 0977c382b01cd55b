"""The choice of how a job gets from its pairs to its sink.

A plan is plain driver code that hands stage after stage of tasks to the sink. To resume, it is
simply made again, and what is stored is passed over. So its tasks must follow from the trees and
options alone, never from the workers, the CPU or the time, and each must be deterministic.
"""

import logging
from collections.abc import Sequence
from typing import Protocol

from ted_dask.jobs.pair_sets import AllPairs, PairSet
from ted_dask.jobs.request import Request
from ted_dask.runtime.runner import Runner
from ted_dask.runtime.task import Estimate
from ted_dask.store.parts import Part

_log = logging.getLogger(__name__)


class Plan(Protocol):
    def estimate(self) -> Estimate: ...

    def run(self) -> None: ...


def plan_job(
    request: Request,
    pairs: PairSet,
    earlier: Sequence[Part],
    runner: Runner,
    route: str | None = None,
) -> Plan:
    """A `route` forces the choices: "dense", "alone", "ranking", or one of `search.within`.

    Each plan is imported only now, as it brings its kernels.
    """
    from ted_dask.jobs.dense import DensePlan
    from ted_dask.jobs.sinks.rows import RowSink

    costs, limit = request.costs, request.limit
    if request.top_k is not None and isinstance(pairs, AllPairs):
        from ted_dask.jobs.sinks.nearest import NearestSink
        from ted_dask.jobs.top_k import TopKPlan

        nearest = NearestSink(request.top_k, limit, costs, earlier, runner)
        return TopKPlan(pairs, nearest, costs, runner, route)
    sink = RowSink(limit, runner)
    if not limit.is_set or not isinstance(pairs, AllPairs) or route in ("dense", "alone"):
        return DensePlan(pairs, sink, costs, runner, route)
    from ted_dask.jobs.survey import survey_sides
    from ted_dask.jobs.threshold import ThresholdPlan

    join = ThresholdPlan(pairs, sink, costs, runner, route)
    if route:
        return join
    # The trees are weighed only if their sizes alone give the tiles a chance.
    weighed, in_tiles = None, join.seconds_in_tiles()
    if in_tiles < join.seconds:
        weighed = survey_sides(pairs.corpora, costs, runner)
        in_tiles = join.seconds_in_tiles(weighed)
    _log.info(
        "a join takes about %.3g s, and all pairs in tiles at least %.3g s", join.seconds, in_tiles
    )
    if in_tiles < join.seconds:
        return DensePlan(pairs, sink, costs, runner, surveys=weighed, rows=int(join.rows))
    return join
