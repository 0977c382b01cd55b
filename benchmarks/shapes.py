"""Deep trees with branches on both sides of a spine, where Zhang and Shasha's time is quartic."""

import itertools
import random

from ted_dask.model.tree import Tree


def _along_spine(nodes: int, leaves: list[tuple[int, int]], seed: int) -> Tree:
    """Spine nodes take turns at having these numbers of leaves on the left and on the right."""
    sizes, remaining = [], nodes
    for left, right in itertools.cycle(leaves):
        if remaining <= 1 + left + right:
            break
        sizes += [remaining] + [1] * left
        remaining -= 1 + left + right
    sizes.append(remaining)
    sizes += [1] * (nodes - len(sizes))
    return Tree(random.Random(seed).choices("0123", k=nodes), sizes)


def caterpillar(nodes: int, seed: int) -> Tree:
    return _along_spine(nodes, [(1, 1)], seed)


def zigzag(nodes: int, seed: int) -> Tree:
    return _along_spine(nodes, [(1, 0), (0, 1)], seed)
