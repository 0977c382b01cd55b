"""A wavefront as a graph: a task for each leg. Only borders pass between them."""

from functools import partial
from itertools import product

import numpy as np

from ted_dask.engines import direct
from ted_dask.engines.direct.wavefront import Wavefront, similarity_in
from ted_dask.engines.direct.wavefront_estimates import Legs, context_bytes
from ted_dask.engines.graphs.tasks import Graph, GraphTask
from ted_dask.model.arrays import Array

_Borders = tuple[Array, ...]


def wavefront_graph(layout: direct.Layout, count: int, is_traced: bool, threads: int) -> Graph:
    """About `count` legs, then the similarity, and then perhaps the matched nodes."""
    wavefront = layout.wavefront(count)
    legs, width, tasks = Legs.of(wavefront, layout), len(wavefront.runs), list[GraphTask]()
    for at, (row, run) in enumerate(product(range(wavefront.height), range(width))):
        needs = (at - width,) * (row > 0) + (at - 1,) * (run > 0)
        seconds, kept = float(legs.seconds[row, run]), int(legs.handed_on[row, run])
        working = legs.working + kept + sum(tasks[need].kept for need in needs)
        tasks.append(GraphTask("leg", partial(_leg, row, run), needs, seconds, kept, working))
    answer = len(tasks)
    tasks.append(GraphTask("distance", _similarity, (answer - 1,), 0.0, 8, tasks[-1].kept))
    if is_traced:
        working = int(legs.handed_on.sum()) + legs.recording + context_bytes(wavefront)
        needs, kept = tuple(range(answer)), 16 * len(layout.rows.nodes)
        tasks.append(GraphTask("mapping", _matched, needs, legs.retracing_seconds, kept, working))
    return Graph(wavefront, tasks, answer, threads)


def _leg(row: int, run: int, wavefront: Wavefront, *neighbours: _Borders) -> _Borders:
    return wavefront.leg(row, run, neighbours[0] if row else (), neighbours[-1] if run else ())


def _similarity(_: Wavefront, last_leg: _Borders) -> tuple[Array]:
    return (np.array([similarity_in(last_leg)]),)


def _matched(wavefront: Wavefront, *legs: _Borders) -> tuple[Array]:
    from ted_dask.engines.direct.retracing import matched_nodes

    return (matched_nodes(wavefront, legs),)
