import math
import random

import numpy as np
import pytest

from ted_dask.engines import direct, solving
from ted_dask.engines.banded import widening
from ted_dask.engines.banded.bounds import Alignments, Bands, label_bound
from ted_dask.engines.banded.kernels.listed_pairs import paired_distances
from ted_dask.engines.plan import one_pair
from ted_dask.formats import ReadOptions
from ted_dask.inputs import load_pair
from ted_dask.model.batch import Batch, Candidates
from ted_dask.model.costs import UNIT, Costs
from ted_dask.model.pair import Pair
from ted_dask.model.tree import Tree
from ted_dask.model.weights import Weights
from ted_dask.runtime.executor import Threads
from ted_dask.runtime.graphs import GraphRunner
from tests import naive
from tests.engines.test_peers import by_zss

VERSIONS = [
    ("cl_2026-06-24", "cl_2026-07-07", 1),
    ("cl_2025-08-26", "cl_2026-06-24", 1471),
    ("cl_2024-02-13", "cl_2025-08-26", 1830),
    ("vk_v1.2.153", "vk_v1.2.154", 1129),
]


def zigzag(levels):
    """A spine with a leaf at each level, on the left and on the right by turns."""
    opening, closing = [], 0
    for level in range(levels):
        opening += [2 * (levels - level), 1] if level % 2 else [2 * (levels - level)]
        closing += not level % 2
    sizes = opening + [1] * closing
    return Tree(["ab"[size > 1] for size in sizes], sizes)


def edited(rng, tree, edits, labels="abc"):
    """The tree after some random deletions, insertions and renames below its root."""
    names, sizes = list(tree.labels), tree.sizes.tolist()
    for _ in range(edits):
        node, kind = rng.randrange(len(names)), rng.randrange(3)
        above = [i for i in range(node) if i + sizes[i] > node]
        if kind == 0:
            names[node] = rng.choice(labels)
        elif kind == 1 and node:
            del names[node], sizes[node]
            for i in above:
                sizes[i] -= 1
        else:
            starts = [node + 1]
            while starts[-1] < node + sizes[node]:
                starts.append(starts[-1] + sizes[starts[-1]])
            start, stop = sorted(rng.choices(starts, k=2))
            names.insert(start, rng.choice(labels))
            sizes.insert(start, stop - start + 1)
            for i in [*above, node]:
                sizes[i] += 1
    return Tree(names, sizes)


def random_pairs(seed, count, most_nodes):
    """Unrelated and nearly equal pairs, over one to three labels."""
    rng = random.Random(seed)
    for _ in range(count):
        labels = "abc"[: rng.randint(1, 3)]
        a = naive.random_tree(rng, rng.randint(1, most_nodes), labels)
        if rng.random() < 0.3:
            yield a, naive.random_tree(rng, rng.randint(1, most_nodes), labels)
        else:
            yield a, edited(rng, a, rng.randint(0, 6), labels)


def attempt(pair, seconds=math.inf, memory=math.inf, limit=None):
    """The scaled distance, or the limit plus 1."""
    solution = widening.attempt(pair, seconds, memory, limit)
    return limit + 1 if solution is None else solution.distance


def paired(left, right, weights, limits):
    """As `attempt`, row by row. Renames count as edits unless one can be free."""
    rows, limits, hashes = np.arange(len(left)), np.array(limits), np.arange(len(right.vocabulary))
    is_labelled = weights.rename.min() > 0
    least = min(weights.delete.min(), weights.insert.min(), weights.rename.min() or 2**60)
    pairs = Candidates(
        rows, rows, np.minimum(limits // least, 2**30) if least else rows * 0 + 2**30
    )
    hashes = tuple((side * is_labelled).astype(np.int32) for side in (weights.twin, hashes))
    costs = paired_distances(left.packed, right.packed, hashes, weights, pairs, limits)
    return np.minimum(costs, limits + 1)


@pytest.mark.parametrize("name", naive.COSTS)
def test_paired_is_exact_at_and_around_the_limit(name):
    costs = naive.COSTS[name]
    pairs = list(random_pairs(1, 150, 14))
    left, right = (Batch.of(trees) for trees in zip(*pairs, strict=True))
    weights, rows = Weights.of(costs, left, right), np.arange(len(pairs))
    exact = paired(left, right, weights, np.full(len(rows), 2**60))
    expected = [naive.distance(a, b, costs) for a, b in pairs]
    assert weights.to_distance(exact) == pytest.approx(expected, rel=1e-9)
    for limits in (exact, exact - 1, exact + 1, exact // 2, 2 * exact, 0 * exact):
        found = paired(left, right, weights, limits)
        assert found.tolist() == np.minimum(exact, limits + 1).tolist()


@pytest.mark.parametrize("name", naive.COSTS)
def test_attempt_is_exact_at_and_around_the_limit(name):
    costs = naive.COSTS[name]
    for a, b in random_pairs(2, 40, 16):
        pair = Pair.of(a, b, costs)
        exact = attempt(pair, math.inf, math.inf)
        assert pair.weights.to_distance(exact) == pytest.approx(naive.distance(a, b, costs))
        for limit in (exact, max(exact - 1, 0), exact + 1, exact // 2):
            assert attempt(pair, 60, math.inf, limit) == min(exact, limit + 1)
        bands = Bands(pair)
        assert max(label_bound(pair), bands.size_bound) <= exact
        assert Alignments(pair, bands.for_bound(exact)).distance <= exact


@pytest.mark.parametrize("name", naive.COSTS)
def test_narrow_corridors_agree_with_the_direct_engine(name):
    """Moved nodes keep their pre-order, so the string bound is loose and rounds repeat."""
    rng, costs = random.Random(7), naive.COSTS[name]
    for nodes, edits, labels in [(60, 4, "ab"), (150, 10, "abc"), (200, 40, "abcdefgh")] * 2:
        a = naive.random_tree(rng, nodes, labels, climb=rng.uniform(0.45, 0.7))
        reshaped = Tree(a.labels, naive.random_tree(rng, nodes, climb=0.6).sizes)
        for b in (edited(rng, a, edits, labels), reshaped):
            pair = Pair.of(a, b, costs)
            exact = pair.total - direct.similarity(*pair)
            assert attempt(pair, math.inf, math.inf) == exact
            for limit in (exact, max(exact - 1, 0), exact // 2):
                assert attempt(pair, math.inf, math.inf, limit) == min(exact, limit + 1)
                assert within_limit(a, b, pair, limit) == min(exact, limit + 1)


def within_limit(a, b, pair, limit):
    return paired(Batch.of([a]), Batch.of([b]), pair.weights, [limit])[0]


def test_weighted_distances_agree_with_zss():
    costs = naive.COSTS["asymmetric"]
    for a, b in random_pairs(8, 15, 40):
        expected = by_zss(a, b, costs)
        pair = Pair.of(a, b, costs)
        assert attempt(pair, math.inf, math.inf) == expected
        assert within_limit(a, b, pair, int(expected)) == expected


def test_equal_ends_are_not_trimmed_when_a_rename_gains_more():
    a, b = Tree(["r", "a", "x"], [3, 1, 1]), Tree(["r", "a"], [2, 1])
    pair = Pair.of(a, b, Costs(delete={"x": 10}))
    assert within_limit(a, b, pair, 20) == 2


def test_deep_trees_cost_little_at_a_small_limit():
    a = zigzag(50_000)
    b = edited(random.Random(9), a, 4, "xyz")
    pair = Pair.of(a, b, UNIT)
    distance = attempt(pair, 10, 2**30)
    assert label_bound(pair) <= distance <= 4
    assert within_limit(a, b, pair, 4) == distance


@pytest.mark.parametrize(("seconds", "memory"), [(0.001, math.inf), (0.1, math.inf), (9, 10**7)])
def test_an_attempt_gives_up_before_the_dear_part(monkeypatch, seconds, memory):
    rng = random.Random(10)
    pair = Pair.of(*(naive.random_tree(rng, 3000, climb=0.5) for _ in range(2)), UNIT)
    monkeypatch.setattr("ted_dask.engines.banded.kernels.corridor.fill_matches", None)
    with pytest.raises(widening.OverBudgetError):
        attempt(pair, seconds, memory)


@pytest.mark.parametrize(("old", "new", "distance"), VERSIONS)
def test_real_versions_never_need_the_full_table(data, old, new, distance):
    paths = (str(data / "xml" / f"{name}.xml.gz") for name in (old, new))
    pair = Pair.of(*load_pair(*paths, ReadOptions()), UNIT)
    answer = GraphRunner(Threads(64)).solve(one_pair.choose(pair))
    assert answer.band.distance == answer.distance == distance
    assert solving.distance(pair, max_distance=distance) == distance
    assert solving.distance(pair, max_distance=distance - 0.5) is None
