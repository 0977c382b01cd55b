"""Compiles the kernels before a worker takes its first task.

    dask worker --preload ted_dask.pipeline.preload

A kernel is compiled for the types that it is called with, so this runs a small case of each kind
of work. A new kernel needs a line in one of the `CASES`, which `ted-dask compile` runs too. Rarer
types are still compiled by the task that first needs them.
"""

import functools
import logging
import math
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ted_dask import formats
from ted_dask.engines import direct
from ted_dask.engines.banded import widening
from ted_dask.engines.banded.bounds import Bands
from ted_dask.engines.direct.kernels.gather import plan_gather
from ted_dask.engines.direct.sharing import compile_backwards
from ted_dask.engines.mapping import optimal_mapping, traced
from ted_dask.engines.maxplus import subtrees
from ted_dask.engines.maxplus.problem import Cutoffs, Problem
from ted_dask.engines.maxplus.product import dense, monotone
from ted_dask.engines.small.small_pairs import SWITCHES
from ted_dask.formats.chunks import Chunker, Tally
from ted_dask.formats.document import KERNEL_BYTES, Turn
from ted_dask.jit.cpu import VECTOR_BYTES
from ted_dask.model.batch import Batch, Candidates
from ted_dask.model.copies import Copies
from ted_dask.model.costs import TEXT, UNIT, Costs
from ted_dask.model.pair import Pair
from ted_dask.model.weights import Weights
from ted_dask.search import by_size
from ted_dask.search.block import Block
from ted_dask.search.bounds import brackets, grams
from ted_dask.search.bounds.shape_walk import walked_costs
from ted_dask.search.digests import digests_of, new_keys
from ted_dask.search.floor import Floor
from ted_dask.search.indexes.key_index import KEY_INDEXES
from ted_dask.search.indexes.size_search import NO_ROW
from ted_dask.search.neighbours import Neighbours
from ted_dask.search.query import Query
from ted_dask.search.ranking import Ranking
from ted_dask.search.verify import Verifier
from ted_dask.search.within import within

# By a lane's bytes. Dearer edits need wider lanes, just as larger trees do.
_PRICES = {1: 1, 2: 100, 4: 100_000, 8: 10**9}
_RECORDS = {
    "bracket": "{a{b}{c}}\n",
    "dotbracket": "((..))..\n",
    "xml": '<a b="c">d</a>\n',
    "jsonl": '{"b": 1, "a": [2]}\n',
}
# Spines with branches on both sides, which every engine has work on.
_SHAPES = ["(." * depth + ".)" * depth + "()" * (depth % 3) for depth in range(1, 13)]


def dask_setup(_: object) -> None:
    started = time.monotonic()
    compile_kernels()
    seconds = time.monotonic() - started
    logging.getLogger("distributed.preloading").info("ted-dask kernels ready in %.1f s", seconds)


def compile_kernels() -> None:
    for case in CASES.values():
        case()


@functools.cache
def _trees() -> Batch:
    return formats.as_batch(_SHAPES)


def _costs(lane_bytes: int) -> Costs:
    return Costs(*[_PRICES[lane_bytes]] * 3)


def _pair(lane_bytes: int) -> Pair:
    return Pair.of(_trees()[10], _trees()[11], _costs(lane_bytes))


def _recurse(lane_bytes: int, tree: int) -> None:
    """On smaller trees, as each step of the recursion takes a millisecond in Python."""
    pair = Pair.of(_trees()[3], _trees()[4], _costs(lane_bytes))
    subtrees.solve(Problem(pair, "maxplus", Cutoffs(tree=tree, tile=4, sweep=8)))


def _readers() -> None:
    """Only large inputs are read by kernels."""
    with tempfile.TemporaryDirectory(prefix="ted-dask-") as folder:
        for name, record in _RECORDS.items():
            text, path = record * (3 * KERNEL_BYTES // len(record)), Path(folder, name)
            path.write_text(f"<all>{text}</all>" if name == "xml" else text)
            options = formats.ReadOptions(name, record="a" if name == "xml" else None)
            list(Chunker(options).read(formats.expand(path)[0], Tally(), Turn(0, 1)))


def _indexes() -> None:
    trees = _trees()
    block, count = Block(trees), len(trees)
    digests_of(trees, new_keys())
    ends, own = np.arange(count), np.full(count, NO_ROW)
    for route in (*KEY_INDEXES, by_size.NAME):
        query = Query(trees, range(count), np.full(count, 9), ends, own)
        list(within(query, block, UNIT, route, Counter()))


def _ranking() -> None:
    trees = _trees()
    block, count, ends = Block(trees), len(trees), np.arange(len(trees))
    strings = brackets.strings_of(block, block.size_index(True))
    brackets.most_saved(strings, strings, ends, ends)
    copies = Copies.singles(trees.node_counts, np.zeros(count))
    for costs in (UNIT, Costs(0.5, 0.5, 0.5)):
        best = Neighbours(np.full(count, 99, costs.dtype), 2)
        Ranking(best, trees, ends, block, copies, costs).run()
        best.offer_tile(copies, ends, ends, *np.zeros((2, count, count), bool))


def _verifying() -> None:
    """The last step of a join, without the indexes that come before it."""
    trees, rows = _trees(), np.arange(len(_SHAPES) - 1)
    verifier = Verifier(trees, trees, UNIT, Floor.of(UNIT), Counter())
    verifier.distances(Candidates(rows, rows + 1, np.ones_like(rows)), np.full(len(rows), 9))
    walked_costs(
        trees.packed, trees.packed, Weights.of(UNIT, trees, trees), Candidates(*[rows] * 3)
    )


def _text() -> None:
    """A join's bounds and band, for more labels than get a table of text costs."""
    trees, rows = formats.as_batch([f"{{a{{{n}}}{{b}}}}" for n in range(200)]), np.arange(199)
    block, pairs = Block(trees), Candidates(rows, rows + 1, np.zeros_like(rows))
    grams.least_distances(block, block, pairs, 1.0)
    Verifier(trees, trees, TEXT, Floor.of(TEXT), Counter()).distances(pairs, np.full(199, 2.0))


def _small_pairs(lane_bytes: int) -> None:
    for switch in SWITCHES:
        switch.call = switch.kernel
    optimal_mapping(_pair(lane_bytes))


def _sweep(lane_bytes: int) -> None:
    # First, as another process that wants the sweep starts with its other parts.
    plan_gather(np.zeros(VECTOR_BYTES, np.int32), lane_bytes)
    trees, costs = _trees(), _costs(lane_bytes)
    direct.similarity(*_pair(lane_bytes))
    direct.square(trees, costs)
    direct.cross(trees, trees, costs)
    direct.paired(trees, trees, costs)


def _shared_tiles(lane_bytes: int) -> None:
    many = _trees().take(np.arange(480) % len(_SHAPES))  # enough for a tile to share its work
    direct.cross(many, many, _costs(lane_bytes))


def _mapping() -> None:
    pair = _pair(1)
    band = widening.attempt(pair, math.inf, math.inf)
    assert band is not None
    traced(pair, band)
    optimal_mapping(pair, "sweep")


def _wavefront(lane_bytes: int) -> None:
    optimal_mapping(_pair(lane_bytes), "wavefront")


def _corridor() -> None:
    """The banded engine's last kernels first."""
    pair = _pair(1)
    corridor = widening.Corridor.of(pair, Bands(pair).for_bound(pair.total))
    traced(pair, widening.Solution(0, corridor, np.zeros(corridor.cells, np.int64)))
    widening.attempt(pair, math.inf, math.inf)


def _maxplus(lane_bytes: int) -> None:
    _recurse(lane_bytes, tree=2)


def _spines(lane_bytes: int) -> None:
    """The recursion without the direct engine, whose kernels another process may be compiling."""
    _recurse(lane_bytes, tree=0)


def _products(lane_bytes: int) -> None:
    table = np.zeros((1, 1), f"i{lane_bytes}")
    for multiply in (dense, monotone):
        multiply(table, table)


def _for_lanes(case: Callable[[int], None], *lanes: int) -> dict[str, Callable[[], None]]:
    name = case.__name__.strip("_").replace("_", " ")
    return {f"{name} {lane}": functools.partial(case, lane) for lane in lanes}


# Processes take these in turn, so neighbours should share few kernels, and short ones come last.
CASES: dict[str, Callable[[], None]] = {
    "indexes": _indexes,
    **_for_lanes(_sweep, 1, 2, 4, 8),
    **_for_lanes(_shared_tiles, 1, 2, 4),
    "ranking": _ranking,
    **_for_lanes(_maxplus, 2, 4),
    **_for_lanes(_products, 2, 4),
    **_for_lanes(_spines, 2, 4),
    "readers": _readers,
    **_for_lanes(_small_pairs, 1, 2, 8),
    "mapping": _mapping,
    **_for_lanes(_wavefront, 2, 4),
    "corridor": _corridor,
    "verifying": _verifying,
    "text": _text,
    "replay": lambda: compile_backwards(_pair(1).weights),
}
