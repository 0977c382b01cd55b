"""What `arm.sh` runs: each engine and join against the definition, and the permute's assembly.

Under emulation the compiler is ten times slower, so this keeps to unit costs and few lane types.
"""

import math
import platform
import random
import re
from collections import Counter

import numpy as np

import ted_dask as td
from benchmarks.shapes import caterpillar, zigzag
from ted_dask.engines import direct
from ted_dask.engines.banded import widening
from ted_dask.engines.mapping import traced
from ted_dask.engines.maxplus import product, subtrees
from ted_dask.engines.maxplus.problem import Cutoffs, Problem
from ted_dask.engines.small.small_pairs import SWITCHES
from ted_dask.model.batch import Batch
from ted_dask.model.copies import Copies
from ted_dask.model.costs import UNIT
from ted_dask.model.pair import Pair
from ted_dask.search import by_size
from ted_dask.search.block import Block
from ted_dask.search.indexes.key_index import KEY_INDEXES
from ted_dask.search.indexes.size_search import NO_ROW
from ted_dask.search.neighbours import Neighbours
from ted_dask.search.query import Query
from ted_dask.search.ranking import Ranking
from ted_dask.search.within import within
from tests import naive
from tests.harness import permutes

_RANDOM = random.Random(1)
FEW_NODES = [naive.random_tree(_RANDOM, _RANDOM.randint(1, 12), "ab") for _ in range(40)]
PAIRS = [
    (zigzag(140, 1), caterpillar(140, 2)),
    (naive.random_tree(_RANDOM, 150), naive.random_tree(_RANDOM, 135)),
]


def expected(pair):
    return pair.distance(naive.subtree_similarities(*pair)[0, 0])


def check_the_permute():
    permutes.check()
    for assembly in permutes.permute.inspect_asm().values():
        body = assembly.split(".Lfunc_end0")[0]  # without what unpacks Python's arguments
        assert re.search(r"\btbl\s+v\d+\.16b", body), body
        assert not re.search(r"v\d+\.[bhsd](?: \})?\[\d+\]", body), f"lane by lane:\n{body}"


def check_small_pairs():
    for switch in SWITCHES:
        switch.call = switch.kernel
    for a, b in zip(FEW_NODES, FEW_NODES[::-1], strict=True):
        assert td.distance(a, b) == naive.distance(a, b)


def check_the_direct_engine():
    pairs = [Pair.of(a, b, UNIT) for a, b in PAIRS]
    for pair in pairs:
        assert (direct.subtree_similarities(*pair) == naive.subtree_similarities(*pair)).all()
    left, right = (Batch.of(side) for side in zip(*PAIRS, strict=True))
    assert direct.cross(left, right, UNIT, shares=True).diagonal().tolist() == list(
        map(expected, pairs)
    )


def check_the_maxplus_engine():
    product._MONOTONE_INNER, product._MONOTONE_SIDE = 17, 2
    pair = Pair.of(*PAIRS[0], UNIT)
    solved = subtrees.solve(Problem(pair, "maxplus", Cutoffs(23, 46, 35, 35)))
    assert {"tile", "sweep", "product"} <= set(solved.counts)
    assert (solved.known.values == naive.subtree_similarities(*pair)).all()


def check_the_banded_engine():
    for a, b in PAIRS:
        pair = Pair.of(a, b, UNIT)
        mapping = traced(pair, widening.attempt(pair, math.inf, math.inf))
        edits = len(mapping.deleted) + len(mapping.inserted) + len(mapping.renamed)
        assert mapping.distance == edits == expected(pair)


def check_the_joins():
    distances = np.array([[naive.distance(a, b) for b in FEW_NODES] for a in FEW_NODES])
    trees, count = Batch.of(FEW_NODES), len(FEW_NODES)
    block, rows = Block(trees), np.arange(count)
    near = {(i, j, distances[i, j]) for i, j in np.argwhere(distances <= 3) if j < i}
    for route in (*KEY_INDEXES, by_size.NAME):
        query = Query(trees, range(count), np.full(count, 3), rows, np.full(count, NO_ROW))
        found = within(query, block, UNIT, route, Counter())
        assert {row for some in found for row in zip(*some[:3], strict=True)} == near, route
    best = Neighbours(np.full(count, 99), 2)
    copies = Copies(rows, np.ones(count, np.int64), trees.node_counts, np.zeros(count))
    Ranking(best, trees, rows, block, copies, UNIT).run()
    np.fill_diagonal(distances, 99)
    assert (np.sort(best.distances) == np.sort(distances)[:, :2]).all()


if __name__ == "__main__":
    assert platform.machine() in ("aarch64", "arm64")
    for name, check in list(globals().items()):
        if name.startswith("check_"):
            check()
            print(f"{name}: passed", flush=True)
