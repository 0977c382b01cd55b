"""Distances against other programs, and against known answers on real inputs."""

import json
import random

import numpy as np
import pytest
import RNA
import xted
import zss

import ted_dask as td
from benchmarks.maxplus import xml_pair
from ted_dask.engines import direct
from ted_dask.model.tree import parents_of
from tests import naive

pytestmark = pytest.mark.slow


def by_xted(a, b):
    return xted.x_ted_compute(
        parents_of(a.sizes).tolist(), list(a.labels), parents_of(b.sizes).tolist(), list(b.labels)
    )


def by_zss(a, b, costs):
    def root(tree):
        nodes = [zss.Node(label) for label in tree.labels]
        for node, parent in zip(nodes[1:], parents_of(tree.sizes)[1:], strict=True):
            nodes[parent].addkid(node)
        return nodes[0]

    return zss.distance(
        root(a),
        root(b),
        zss.Node.get_children,
        insert_cost=lambda node: naive.cost(costs.insert, node.label),
        remove_cost=lambda node: naive.cost(costs.delete, node.label),
        update_cost=lambda old, new: naive.cost(costs.rename, old.label, new.label),
    )


def by_vienna(a, b):
    return RNA.tree_edit_distance(*(RNA.make_tree(RNA.expand_Full(s)) for s in (a, b)))


def relabelled(rng, tree, count):
    labels = list(tree.labels)
    for node in rng.sample(range(len(tree)), count):
        labels[node] += "'"
    return td.Tree(labels, tree.sizes)


def random_structure(rng, length):
    structure = ""
    while len(structure) < length:
        inner = random_structure(rng, rng.randint(1, max(1, length - len(structure) - 2)) // 2)
        fits = len(structure) + len(inner) + 3 <= length and rng.random() < 0.5
        structure += f"({inner or '.'})" if fits else "."
    return structure


@pytest.mark.parametrize("nodes", [31, 32, 33, 63, 64, 65, 126, 127, 128, 129, 255, 256, 257, 900])
def test_xted_at_vector_and_lane_boundaries(nodes):
    rng = random.Random(nodes)
    tree = naive.random_tree(rng, nodes, climb=0.55)
    # Near-identical trees have the largest similarities, so they are the ones that could overflow.
    trees = [tree, tree, relabelled(rng, tree, 1), naive.random_tree(rng, nodes + 1, climb=0.6)]
    expected = [by_xted(trees[i], trees[j]) for i, j in zip(*np.triu_indices(4, 1), strict=True)]
    assert td.pdist(trees).tolist() == expected


@pytest.mark.parametrize("name", naive.COSTS)
def test_zss_weighted(name):
    rng, costs = random.Random(name), naive.COSTS[name]
    for nodes in (3, 12, 31, 43):
        a, b = naive.random_tree(rng, nodes), naive.random_tree(rng, nodes + 2)
        assert td.distance(a, b, costs) == pytest.approx(by_zss(a, b, costs), abs=1e-9)


@pytest.mark.parametrize("indel", [3, 4, 1023, 1024, 2**25 - 1, 2**25])
def test_zss_at_lane_boundaries(indel):
    rng, costs = random.Random(indel), td.Costs(indel, indel, 2)
    a = naive.random_tree(rng, 32)
    for b in (a, relabelled(rng, a, 1), naive.random_tree(rng, 32)):
        assert td.distance(a, b, costs) == by_zss(a, b, costs)


def test_vienna():
    rng = random.Random(0)
    structures = [random_structure(rng, n) for n in (1, 5, 40, 125, 126, 127, 128, 300)]
    structures += ["." * 126, "." * 127, "(" * 62 + ".." + ")" * 62, "(" * 63 + "." + ")" * 63]
    expected = [[by_vienna(a, b) for b in structures] for a in structures]
    assert td.cdist(structures, structures, "rnadistance").tolist() == expected


def test_apted_cases(data):
    cases = json.loads((data / "bracket/apted_cases.json").read_text())
    assert [td.distance(case["t1"], case["t2"]) for case in cases] == [case["d"] for case in cases]


@pytest.mark.parametrize(
    ("file", "record", "count", "costs", "total"),
    [
        ("rna/predted.txt", None, 300, "rnadistance", 3_397_440),
        ("rna/predted.txt", None, 300, "unit", 2_340_919),
        ("xml/dblp.xml", "*", 131, "unit", 59_187),
        ("xml/uniprot.xml", "entry", 40, "unit", 163_894),
        ("bracket/swissprot.bracket", None, 96, "unit", 2_473_432),
        ("bracket/python.bracket", None, 101, "unit", 3_373_578),
        ("bracket/dblp.bracket", None, 70, "unit", 1_088_417),
        ("bracket/swissprot6000.bracket", None, 2, "unit", 3_818),
        ("bracket/python6000.bracket", None, 2, "unit", 6_368),
    ],
)
def test_known_sums(data, file, record, count, costs, total):
    assert td.pdist(td.read(data / file, record=record)[:count], costs, workers=2).sum() == total


def test_two_large_documents_whole_and_cut_into_packs(data, monkeypatch):
    pair = xml_pair(20_000, data / "xml/uniprot.xml")
    assert direct.similarity(*pair) == 21_847
    monkeypatch.setattr(direct.forests, "_MAX_REPEATS", 0)
    assert direct.similarity(*pair) == 21_847
