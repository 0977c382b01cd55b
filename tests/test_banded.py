import math
import random

import numpy as np
import pytest

from ted_dask.engines import banded
from ted_dask.engines.pair_bounds import Alignments, Bands, label_bound
from ted_dask.model.batch import Batch
from ted_dask.model.costs import UNIT
from ted_dask.model.pair import Pair
from ted_dask.model.tree import Tree
from ted_dask.model.weights import Weights
from tests import naive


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


@pytest.mark.parametrize("name", naive.COSTS)
def test_paired_is_exact_at_and_around_the_limit(name):
    costs = naive.COSTS[name]
    pairs = list(random_pairs(1, 150, 14))
    left, right = (Batch.of(trees) for trees in zip(*pairs, strict=True))
    weights, rows = Weights.of(costs, left, right), np.arange(len(pairs))
    exact = banded.paired(left, right, rows, rows, weights, np.full(len(rows), 2**60))
    expected = [naive.distance(a, b, costs) for a, b in pairs]
    assert weights.to_distance(exact) == pytest.approx(expected, rel=1e-9)
    for limits in (exact, exact - 1, exact + 1, exact // 2, 2 * exact, 0 * exact):
        found = banded.paired(left, right, rows, rows, weights, limits)
        assert found.tolist() == np.minimum(exact, limits + 1).tolist()


@pytest.mark.parametrize("name", naive.COSTS)
def test_attempt_is_exact_at_and_around_the_limit(name):
    costs = naive.COSTS[name]
    for a, b in random_pairs(2, 40, 16):
        pair = Pair.of(a, b, costs)
        exact = banded.attempt(pair, math.inf, math.inf)
        assert pair.weights.to_distance(exact) == pytest.approx(naive.distance(a, b, costs))
        for limit in (exact, max(exact - 1, 0), exact + 1, exact // 2):
            assert banded.attempt(pair, 60, math.inf, limit) == min(exact, limit + 1)
        bands = Bands(pair)
        assert max(label_bound(pair), bands.size_bound) <= exact
        assert Alignments(pair, bands.within(exact)).distance <= exact
