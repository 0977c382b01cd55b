"""The engines for one pair, behind one protocol. Each is made for one pair and one output."""

from typing import TYPE_CHECKING, Protocol

from ted_dask.engines import direct
from ted_dask.engines.direct import legs
from ted_dask.engines.direct.estimates import Extent
from ted_dask.engines.direct.wavefront import Wavefront, similarity_in
from ted_dask.engines.graph import Computed, Graph, TableSink
from ted_dask.engines.interrupts import Progress
from ted_dask.engines.plan import rates
from ted_dask.model.arrays import Array
from ted_dask.model.pair import Output, Pair

if TYPE_CHECKING:
    from ted_dask.engines.maxplus.problem import Problem


class Engine(Protocol):
    name: str  # as a user names it
    way: str  # as the log does
    seconds: float  # estimated, on one core
    memory: int  # estimated, in bytes
    is_grid: bool  # whether its graph is that of a wavefront

    def compute(self, sink: TableSink | None, progress: Progress) -> Computed:
        """The whole pair, on this thread."""

    def graph(self, sink: TableSink | None, grain: float, threads: int) -> Graph:
        """Tasks of about `grain` seconds. Only the forecast of memory depends on `threads`."""


class Sweep:
    """Zhang and Shasha's algorithm, row by row: the plain route, which the others have to beat."""

    name = way = "direct"

    def __init__(self, pair: Pair, output: Output, layout: direct.Layout) -> None:
        self._pair, self._output, self._layout = pair, output, layout
        extent = Extent.of(layout, output)
        self.seconds, self.memory = _with_tracing(extent.seconds, extent.memory, output, layout)
        self.is_grid = layout.is_shallow and output is not Output.TABLE

    def compute(self, sink: TableSink | None, progress: Progress) -> Computed:
        if self._output is Output.DISTANCE:
            return Computed(self._layout.similarity())
        return _from_table(self._pair, direct.subtree_similarities(*self._pair), sink)

    def graph(self, sink: TableSink | None, grain: float, threads: int) -> Graph:
        if self.is_grid:
            return InPieces(self._output, self._layout).graph(sink, grain, threads)
        from ted_dask.engines.maxplus.problem import Problem

        return _recorded(Problem(self._pair, "direct"), sink, grain, threads)


class InPieces:
    """The same algorithm as a wavefront. It keeps borders and no table, even for a mapping."""

    name, way, is_grid = "direct", "direct, as a wavefront", True

    def __init__(self, output: Output, layout: direct.Layout) -> None:
        self._layout, self._is_traced = layout, output is Output.MAPPING
        self._fewest_legs = legs.legs_for_mapping(layout) if self._is_traced else 1
        self._wavefront = Wavefront.of(layout, self._fewest_legs)
        each = legs.Legs.of(self._wavefront, layout)
        pricing = rates.SPELLED_RENAME * Extent.of(layout).renames
        self.seconds = rates.WAVEFRONT_CALL + float(each.seconds.sum()) + pricing
        self.memory = each.working + legs.context_bytes(self._wavefront)
        if self._is_traced:
            self.seconds += each.retracing_seconds
            self.memory += int(each.handed_on.sum()) + each.recording
        else:
            self.memory += 2 * int(each.handed_on.sum(axis=1).max())

    def compute(self, sink: TableSink | None, progress: Progress) -> Computed:
        if not self._is_traced:
            return Computed(self._wavefront.similarity(progress))
        from ted_dask.engines.direct.retracing import matched_nodes

        borders = list(self._wavefront.legs(progress))
        matched = matched_nodes(self._wavefront, borders)
        matched = matched[::-1] if self._layout.is_transposed else matched
        return Computed(similarity_in(borders[-1]), matched=matched)

    def graph(self, sink: TableSink | None, grain: float, threads: int) -> Graph:
        count = max(round(self.seconds / grain), self._fewest_legs)
        return legs.wavefront_graph(self._layout, count, self._is_traced, threads)


class Recursion:
    """The max-plus recursion of Nogler et al."""

    name, way, is_grid = "maxplus", "maxplus", False

    def __init__(
        self, problem: "Problem", seconds: float, output: Output, layout: direct.Layout
    ) -> None:
        self.problem = problem
        self.seconds, self.memory = _with_tracing(
            seconds, problem.estimate.memory(), output, layout
        )

    def compute(self, sink: TableSink | None, progress: Progress) -> Computed:
        from ted_dask.engines.maxplus import subtrees

        table = subtrees.solve(self.problem, progress).known.values
        return _from_table(self.problem.pair, table, sink)

    def graph(self, sink: TableSink | None, grain: float, threads: int) -> Graph:
        return _recorded(self.problem, sink, grain, threads)


def _with_tracing(
    seconds: float, memory: int, output: Output, layout: direct.Layout
) -> tuple[float, int]:
    """Tracing a mapping through an engine's table may fill a second one."""
    if output is not Output.MAPPING:
        return seconds, memory
    entries = len(layout.rows.nodes) * len(layout.columns.nodes)
    return seconds + rates.TRACED_ENTRY * entries, max(memory, 2 * entries * layout.lane.itemsize)


def _from_table(pair: Pair, table: Array, sink: TableSink | None) -> Computed:
    return Computed(int(table[0, 0]), [sink(pair, 0, table)] if sink else [])


def _recorded(problem: "Problem", sink: TableSink | None, grain: float, threads: int) -> Graph:
    from ted_dask.engines.maxplus import recorder

    return Graph(problem, *recorder.record(problem, grain, sink), threads)
