"""Tree edit distance by its definition, and seeded random inputs to compare against it."""

import functools
import math
from collections.abc import Mapping

import numba
import numpy as np

from ted_dask.model.costs import UNIT, Costs
from ted_dask.model.tree import Tree

COSTS = {
    "unit": UNIT,
    "weighted": Costs({"a": 3, "b": 2}, {"a": 3, "b": 2}, {("a", "b"): 2, ("b", "a"): 2, None: 3}),
    "asymmetric": Costs({"a": 4, None: 2}, {"b": 3}, {("a", "b"): 1, ("c", "a"): 9, None: 2}),
    "free": Costs({"a": 0}, {"b": 0, None: 2}, {("b", "c"): 0}),
    "fractional": Costs(0.7, {"a": 0.1, None: 1.25}, {("a", "c"): 0.3, None: 0.9}),
    "irrational": Costs(math.sqrt(2), {"a": math.pi / 4}, math.e / 2),
    "large": Costs({"a": 70_000, None: 9_001}, 12_345, 5_000),
    "functions": Costs(
        lambda a: 1 + (a == "a"), lambda b: 0.5 + len(b), lambda a, b: 1 + (a < b) / 2
    ),
}


@functools.cache
def levenshtein(old, new):
    row = list(range(len(new) + 1))
    for i, letter in enumerate(old, 1):
        above, row = row, [i]
        for j, other in enumerate(new):
            row.append(min(above[j] + (letter != other), above[j + 1] + 1, row[j] + 1))
    return row[-1]


def cost(given, *labels):
    """One operation's cost, straight from how the user gave it."""
    if len(labels) == 2 and labels[0] == labels[1]:
        return 0
    if given == "text":
        return levenshtein(*labels) / max(map(len, labels))
    if callable(given):
        return given(*labels)
    if isinstance(given, Mapping):
        return given.get(labels if len(labels) == 2 else labels[0], given[None])
    return given


def _forest_distance(a, b, costs):
    """The distance between pre-order ranges: delete, insert or match the leftmost roots."""
    a_sizes, b_sizes = a.sizes.tolist(), b.sizes.tolist()

    @functools.cache
    def between(i, i_end, j, j_end):
        options = []
        if i < i_end:
            options.append(cost(costs.delete, a.labels[i]) + between(i + 1, i_end, j, j_end))
        if j < j_end:
            options.append(cost(costs.insert, b.labels[j]) + between(i, i_end, j + 1, j_end))
        if i < i_end and j < j_end:
            i_next, j_next = i + a_sizes[i], j + b_sizes[j]
            options.append(
                cost(costs.rename, a.labels[i], b.labels[j])
                + between(i + 1, i_next, j + 1, j_next)
                + between(i_next, i_end, j_next, j_end)
            )
        return min(options, default=0)

    return between


def distance(a, b, costs=UNIT):
    return _forest_distance(a, b, costs)(0, len(a), 0, len(b))


def subtree_distances(a, b, costs=UNIT):
    between = _forest_distance(a, b, costs)
    return np.array(
        [
            [between(i, i + m, j, j + n) for j, n in enumerate(b.sizes.tolist())]
            for i, m in enumerate(a.sizes.tolist())
        ]
    )


def random_tree(rng, nodes, labels="abc", climb=None):
    """A tree from a `random.Random`. `climb` near 0 makes it deep, and near 1 flat."""
    climb = rng.uniform(0.2, 0.8) if climb is None else climb
    sizes, path = [], []
    for node in range(nodes):
        while len(path) > 1 and rng.random() < climb:
            done = path.pop()
            sizes[done] = node - done
        path.append(node)
        sizes.append(0)
    for node in path:
        sizes[node] = nodes - node
    return Tree([rng.choice(labels) for _ in range(nodes)], sizes)


def gains(left, right, weights):
    """Eta: what matching each left node to each right node saves."""
    old, new = left.codes[:, None], right.codes[None, :]
    return np.maximum(weights.delete[old] + weights.insert[new] - weights.rename_costs(old, new), 0)


def subtree_similarities(left, right, weights):
    """Textbook Zhang-Shasha on pre-order forests, for trees too large for the recursion above."""
    eta = gains(left, right, weights)
    return _zhang_shasha(*(np.arange(len(f.sizes)) + f.sizes for f in (left, right)), eta)


@numba.njit(cache=True)
def _zhang_shasha(left_ends, right_ends, eta):
    n, m = eta.shape
    subtrees, suffixes = np.zeros((n, m), np.int64), np.zeros((n + 1, m + 1), np.int64)
    for i in range(n - 1, -1, -1):
        end = left_ends[i]
        if end in left_ends[:i]:
            continue
        for j in range(m - 1, -1, -1):
            stop = right_ends[j]
            if stop in right_ends[:j]:
                continue
            suffixes[end, :] = 0
            for v in range(end - 1, i - 1, -1):
                suffixes[v, stop] = 0
                for w in range(stop - 1, j - 1, -1):
                    best = max(suffixes[v + 1, w], suffixes[v, w + 1])
                    if left_ends[v] == end and right_ends[w] == stop:
                        subtrees[v, w] = max(best, eta[v, w] + suffixes[v + 1, w + 1])
                    suffixes[v, w] = max(
                        best, subtrees[v, w] + suffixes[left_ends[v], right_ends[w]]
                    )
    return subtrees
