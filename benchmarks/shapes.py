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


def bushy_spine(nodes: int, seed: int) -> Tree:
    """Each spine node has a random subtree of up to six nodes on either side."""
    rng = random.Random(seed)

    def subtree(count: int) -> list[int]:
        sizes = [count]
        while len(sizes) < count:
            sizes += subtree(rng.randint(1, count - len(sizes)))
        return sizes

    down, up, remaining = [], [], nodes
    while remaining > 13:
        left, right = subtree(rng.randint(1, 6)), subtree(rng.randint(1, 6))
        down += [remaining, *left]
        up = right + up
        remaining -= 1 + len(left) + len(right)
    return Tree(rng.choices("0123", k=nodes), down + subtree(remaining) + up)


def zigzag(nodes: int, seed: int) -> Tree:
    return _along_spine(nodes, [(1, 0), (0, 1)], seed)
