"""The upper bound from shape strings is the cost of a real mapping, and often the best one."""

import random

import numpy as np
import pytest

import ted_dask as td
from ted_dask.model.batch import Batch, Candidates
from ted_dask.model.weights import MAX_TOTAL, Weights
from ted_dask.search.block import Block
from ted_dask.search.bounds.shape_walk import narrow, walked_costs
from ted_dask.search.candidate_batch import CandidateBatch
from ted_dask.search.floor import Floor
from tests import naive


@pytest.mark.parametrize("name", ["unit", "asymmetric"])
@pytest.mark.parametrize("labels", ["a", "ab"])
def test_it_is_never_under_the_distance_whatever_the_allowance(name, labels):
    rng, costs = random.Random(0), naive.COSTS[name]
    trees = Batch.of(naive.random_tree(rng, rng.randint(1, 24), labels) for _ in range(120))
    weights, distances = Weights.of(costs, trees, trees), td.cdist(trees, trees, costs).ravel()
    left, right = np.divmod(np.arange(len(distances)), len(trees))
    edits = np.random.default_rng(0).integers(0, 60, len(left))
    scaled = walked_costs(trees.packed, trees.packed, weights, Candidates(left, right, edits))
    is_found = scaled <= MAX_TOTAL
    assert is_found.mean() > 0.3
    assert (weights.to_distance(scaled) >= distances).all()
    if (name, labels) == ("unit", "a"):
        assert (scaled <= edits)[is_found].all()


def test_it_meets_the_distance_of_edited_structures():
    rng, structures = random.Random(0), []
    arms = ["(" * n + "." * (n % 4 + 3) + ")" * n + "." * (n % 3) for n in range(3, 16)]
    for _ in range(20):
        edited = [rng.choice([arm, f"({arm})", f".{arm}", f"({arm}.)"]) for arm in arms]
        structures.append(td.parse(f"((({''.join(edited)})))"))
    trees = Batch.of(structures)
    left, right = np.triu_indices(len(trees), 1)
    distances, weights = td.pdist(trees), Weights.of(td.Costs(), trees, trees)
    block, pairs = Block(trees), Candidates(left, right, distances)
    batch = CandidateBatch(block, block, pairs, distances, td.Costs(), Floor.of(td.Costs()))
    batch.price(weights)
    narrow(batch)
    found = batch.upper
    assert (found >= distances).all()
    assert (found == distances).mean() > 0.8
