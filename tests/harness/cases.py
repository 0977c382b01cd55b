"""The cases that every route must get right. Add a fault's trees here, and all routes see them."""

import functools
import random
from typing import NamedTuple

import numpy as np

from benchmarks.shapes import caterpillar, zigzag
from ted_dask.model.costs import TEXT, Costs
from ted_dask.model.pair import Pair
from ted_dask.model.tree import Tree
from tests import naive
from tests.engines.banded.test_banded import edited

_MOST_RECURSIVE_NODES = 20


class Case(NamedTuple):
    """Routes for one pair take `left[i]` and `right[i]`; those for many take all pairs."""

    left: list[Tree]
    right: list[Tree]
    costs: Costs

    @property
    def pairs(self):
        return list(zip(self.left, self.right, strict=True))


def _lettered(tree, rng):
    return Tree([rng.choice("abc") for _ in range(len(tree))], tree.sizes)


def _shapes(nodes, name):
    """One node, a star against a chain, two spines, and a tree with an edited copy."""
    rng = random.Random(name)
    star, chain = (naive.random_tree(rng, nodes // 2, climb=climb) for climb in (1, 0))
    bushy = naive.random_tree(rng, nodes, climb=0.55)
    left = [Tree(["a"], [1]), star, _lettered(caterpillar(nodes, 1), rng), bushy]
    right = [star, chain, _lettered(zigzag(nodes - 2, 2), rng), edited(rng, bushy, 3)]
    return Case(left, right, naive.COSTS[name])


def _in_words(case):
    words = {"a": "tree", "b": "trees", "c": "three"}
    sides = (
        [Tree([words.get(x, x) for x in t.labels], t.sizes) for t in side] for side in case[:2]
    )
    return Case(*sides, TEXT)


CASES = {
    **{name: _shapes(13, name) for name in naive.COSTS},
    "text": _in_words(_shapes(13, "unit")),
    # Rows of many vectors, in lanes of 16, 32 and 64 bits.
    **{f"wide {name}": _shapes(140, name) for name in ("unit", "large", "irrational")},
}


@functools.cache
def subtree_distances(name, i, j):
    """By the definition, or for larger trees by a textbook Zhang-Shasha."""
    a, b, costs = CASES[name].left[i], CASES[name].right[j], CASES[name].costs
    if max(len(a), len(b)) <= _MOST_RECURSIVE_NODES:
        return naive.subtree_distances(a, b, costs)
    pair = Pair.of(a, b, costs)
    return pair.subtree_distances(naive.subtree_similarities(*pair))


def distances(name):
    rows = range(len(CASES[name].left))
    return np.array([[subtree_distances(name, i, j)[0, 0] for j in rows] for i in rows])
