"""A wavefront's time and memory, and its graph: a task for each leg, which hands on borders."""

from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.direct.forests import Layout
from ted_dask.engines.direct.launch import MIN_STRETCH, STRETCH_BYTES
from ted_dask.engines.direct.wavefront import Wavefront, similarity_in
from ted_dask.engines.graph import Graph, GraphTask
from ted_dask.engines.plan import rates
from ted_dask.model.arrays import Array, offsets_of

# Two large documents save about this share of what the smaller one could.
_LIKELY_SAVED = 0.6
_NARROW_CEILING = 2**16
_PIECE_BYTES = 100  # for each position of either side
# A mapping keeps the borders of this many legs, as far as each then takes so long.
_TRACED_LEGS, _SHORTEST_TRACED_LEG = (9, 400), 0.005

_Borders = tuple[Array, ...]


class Legs(NamedTuple):
    """The arrays are by row piece and run."""

    seconds: Array
    handed_on: Array  # bytes
    working: int  # bytes for any one leg
    recording: int  # bytes more for a meeting that is recorded

    @classmethod
    def of(cls, wavefront: Wavefront, layout: Layout) -> "Legs":
        (heights, down), (widths, across) = wavefront.spans
        starts = [run.start for run in wavefront.runs]
        lasts = [run[-1] for run in wavefront.runs]
        row_gains, column_gains = (np.cumsum(gains, dtype=float) for gains in wavefront.gains)
        likely = _LIKELY_SAVED * np.minimum.outer(row_gains, column_gains[lasts])
        lane_bytes = np.where(likely < _NARROW_CEILING, 2, layout.lane.itemsize)
        run_widths = np.diff(offsets_of(widths)[[*starts, len(widths)]])
        cells = np.outer(heights, run_widths)
        borders = np.outer(down, run_widths) + np.outer(heights, across[lasts])
        widest, height, width = int(lane_bytes.max()), int(heights.max()), int(widths.max())
        rows = wavefront.levels**2 + 2 * MIN_STRETCH
        working = STRETCH_BYTES + widest * (rows * width + 2 * height * int(across.max()))
        meetings = np.diff([*starts, len(widths)])
        seconds = _seconds(lane_bytes * cells) + rates.MEETING * meetings
        return cls(seconds, lane_bytes * borders, working, widest * height * width)

    @property
    def retracing_seconds(self) -> float:
        """A mapping crosses about two legs for each row piece and each run."""
        return float(self.seconds.mean() * min(2 * sum(self.seconds.shape), self.seconds.size))


def _seconds(cell_bytes: Any) -> Any:
    return rates.CELL * rates.WAVEFRONT_SLOWDOWN * cell_bytes


def least_seconds(layout: Layout) -> float:
    """In the narrowest lanes that a wavefront has. It cuts no tree, which takes milliseconds."""
    cells = float(layout.rows.lengths.sum()) * float(layout.columns.lengths.sum())
    return float(rates.WAVEFRONT_CALL + _seconds(2 * cells))


def context_bytes(wavefront: Wavefront) -> int:
    return _PIECE_BYTES * sum(wavefront.lengths)


def legs_for_mapping(layout: Layout) -> int:
    """More legs take more memory for their borders, and leave less to run again."""
    cells = float(layout.rows.lengths.sum()) * float(layout.columns.lengths.sum())
    return int(np.clip(2 * rates.CELL * cells / _SHORTEST_TRACED_LEG, *_TRACED_LEGS))


def wavefront_graph(layout: Layout, count: int, is_traced: bool, threads: int) -> Graph:
    """About `count` legs, then the similarity, and then perhaps the matched nodes."""
    wavefront = Wavefront.of(layout, count)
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
        trace = partial(_matched, layout.is_transposed)
        needs, kept = tuple(range(answer)), 16 * len(layout.rows.nodes)
        tasks.append(GraphTask("mapping", trace, needs, legs.retracing_seconds, kept, working))
    return Graph(wavefront, tasks, answer, threads, is_traced)


def _leg(row: int, run: int, wavefront: Wavefront, *neighbours: _Borders) -> _Borders:
    return wavefront.leg(row, run, neighbours[0] if row else (), neighbours[-1] if run else ())


def _similarity(_: Wavefront, last_leg: _Borders) -> tuple[Array]:
    return (np.array([similarity_in(last_leg)]),)


def _matched(is_transposed: bool, wavefront: Wavefront, *legs: _Borders) -> tuple[Array]:
    from ted_dask.engines.direct.retracing import matched_nodes

    return (matched_nodes(wavefront, legs)[:: -1 if is_transposed else 1],)
