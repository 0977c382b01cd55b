"""Compiles the kernels before a worker takes its first task.

    dask worker --preload ted_dask.pipeline.preload

A kernel is compiled for the types that it is called with, so this runs a small case of each kind
of work. Rarer types, such as 64-bit lanes, are still compiled by the task that first needs them.
"""

import logging
import math
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from ted_dask import formats
from ted_dask.engines import direct, solving
from ted_dask.engines.banded import widening
from ted_dask.engines.joins import by_size
from ted_dask.engines.joins.block import Block
from ted_dask.engines.joins.key_index import KEY_INDEXES
from ted_dask.engines.joins.near_pairs import within
from ted_dask.engines.joins.nearest import Ranking
from ted_dask.engines.joins.neighbours import Neighbours
from ted_dask.engines.joins.query import Query
from ted_dask.engines.maxplus import subtrees
from ted_dask.engines.maxplus.problem import Cutoffs, Problem
from ted_dask.engines.maxplus.product import dense, monotone
from ted_dask.formats.chunks import Chunker, Tally
from ted_dask.formats.document import KERNEL_BYTES, Turn
from ted_dask.kernels.joins.digests import digests_of, new_keys
from ted_dask.kernels.joins.size_search import NO_ROW
from ted_dask.kernels.joins.string_bounds import Candidates
from ted_dask.model.batch import Batch
from ted_dask.model.copies import Copies
from ted_dask.model.costs import UNIT, Costs
from ted_dask.model.pair import Pair

# Dearer edits need wider lanes, just as larger trees do.
_COSTS = [Costs(price, price, price) for price in (1, 100, 100_000)]
_RECORDS = {"bracket": "{a{b}{c}}\n", "dotbracket": "((..))..\n", "xml": '<a b="c">d</a>\n'}


def dask_setup(_: object) -> None:
    started = time.monotonic()
    compile_kernels()
    seconds = time.monotonic() - started
    logging.getLogger("distributed.preloading").info("ted-dask kernels ready in %.1f s", seconds)


def compile_kernels() -> None:
    _readers()
    # Spines with branches on both sides, which every engine has work on.
    shapes = ["(." * depth + ".)" * depth + "()" * (depth % 3) for depth in range(1, 13)]
    trees = formats.as_batch(shapes)
    many = formats.as_batch(shapes * 40)  # enough for a tile to share its work
    _joins(trees)
    for costs in _COSTS:
        direct.square(trees, costs)
        direct.cross(trees, trees, costs)
        direct.cross(many, many, costs)
        direct.paired(trees, trees, costs)
        _single_pair(Pair.of(trees[10], trees[11], costs))


def _readers() -> None:
    """Only large inputs are read by kernels."""
    with tempfile.TemporaryDirectory(prefix="ted-dask-") as folder:
        for name, record in _RECORDS.items():
            text, path = record * (2 * KERNEL_BYTES // len(record)), Path(folder, name)
            path.write_text(f"<all>{text}</all>" if name == "xml" else text)
            options = formats.ReadOptions(name, record="a" if name == "xml" else None)
            list(Chunker(options).read(formats.expand(path)[0], Tally(), Turn(0, 1)))


def _joins(trees: Batch) -> None:
    block, count = Block(trees), len(trees)
    digests_of(trees, new_keys())
    ends, own = np.arange(count), np.full(count, NO_ROW)
    for route in (*KEY_INDEXES, by_size.NAME):
        query = Query(trees, range(count), np.full(count, 9), ends, own)
        list(within(query, block, UNIT, route, Counter()))
    index = block.size_index(True)
    index.with_strings(index.prepare(trees, range(count)), Candidates(ends, ends, ends + 99))
    copies = Copies(ends, np.ones(count, np.int64), trees.node_counts, np.zeros(count))
    for costs in (UNIT, Costs(0.5, 0.5, 0.5)):
        best = Neighbours(np.full(count, 99, costs.dtype), 2)
        Ranking(best, trees, ends, block, copies, costs).run()


def _single_pair(pair: Pair) -> None:
    widening.attempt(pair, math.inf, math.inf)
    solving.distance(pair, "direct")
    problem = Problem(pair, "maxplus", Cutoffs(tree=2, tile=4, sweep=8))
    subtrees.solve(problem)
    table = np.zeros((1, 1), problem.dtype)
    for multiply in (dense, monotone):
        multiply(table, table)
