"""The bracket bound, against its definition and against true distances."""

import random

import numpy as np
import pytest

from ted_dask.engines import direct
from ted_dask.model.batch import Batch, Candidates
from ted_dask.model.costs import UNIT
from ted_dask.search.block import Block
from ted_dask.search.bounds import brackets
from ted_dask.search.candidate_batch import CandidateBatch
from ted_dask.search.floor import Floor
from tests import naive


def symbols(tree, node=0):
    label, end, child = tree.labels[node], node + tree.sizes[node], node + 1
    yield "(" if child < end else "leaf", label
    while child < end:
        yield from symbols(tree, child)
        child += tree.sizes[child]
    if tree.sizes[node] > 1:
        yield ")", label


def gain(one, other):
    kinds, is_same = {one[0], other[0]}, one[1] == other[1]
    if len(kinds) == 1:
        return (1 + is_same) * (1 + ("leaf" in kinds))
    return 4 * (is_same and kinds == {"leaf", "("})


def bracket_bound(left, right):
    columns = list(symbols(right))
    row = [0] * (len(columns) + 1)
    for one in symbols(left):
        above, row = row, [0]
        for j, other in enumerate(columns):
            row.append(max(above[j] + gain(one, other), above[j + 1], row[j]))
    return len(left) + len(right) - row[-1] // 2


def bounds(probes, others):
    """Of every pair, given in no order, and with a first bound that is just far enough."""
    probes, others = Batch.of(probes), Batch.of(others)
    count = len(probes) * len(others)
    left, right = np.divmod(np.random.default_rng(0).permutation(count), len(others))
    pairs = Candidates(left, right, probes.node_counts[left] // 8 + 1)
    batch = CandidateBatch(Block(probes), Block(others), pairs, 0 * left, UNIT, Floor.of(UNIT))
    brackets.narrow(batch)
    found = np.zeros((len(probes), len(others)), int)
    found[left, right] = batch.pairs.edits
    return found, direct.cross(probes, others, UNIT)


def test_the_bound_is_that_of_the_best_alignment_of_the_brackets():
    rng = random.Random(1)
    probes = [naive.random_tree(rng, nodes, "abcdez") for nodes in (16, 17, 18, 19, 150)]
    others = [naive.random_tree(rng, rng.randint(1, 30), "abcde") for _ in range(70)]
    others.append(naive.random_tree(rng, 160, "abcde"))  # gains far more than a byte holds
    found, distances = bounds(probes, others)
    assert found.tolist() == [[bracket_bound(a, b) for b in others] for a in probes]
    assert (found <= distances).all()


@pytest.mark.parametrize("labels", [4, 70, 600])
def test_the_bound_holds_where_labels_share_their_classes(labels):
    rng, names = random.Random(labels), [f"n{number}" for number in range(labels)]
    trees = [naive.random_tree(rng, rng.randint(16, 50), names) for _ in range(160)]
    found, distances = bounds(trees[:30], trees[30:])
    assert (found <= distances).all()
    assert found.sum() > 0.5 * distances.sum()
