"""Text costs, from a table and from spellings, in every engine and job."""

import math
import random
from collections import Counter
from functools import partial

import numpy as np
import pytest
from rapidfuzz.distance import Levenshtein

import ted_dask as td
from ted_dask.engines import direct
from ted_dask.engines.banded import widening
from ted_dask.engines.direct import batches
from ted_dask.engines.maxplus.kernels.entries import fill_eta
from ted_dask.formats import load_costs
from ted_dask.model import weights as weights_module
from ted_dask.model.batch import Batch, Candidates
from ted_dask.model.costs import TEXT
from ted_dask.model.pair import Pair
from ted_dask.model.weights import Weights
from ted_dask.search import stages
from ted_dask.search.block import Block
from ted_dask.search.bounds import grams
from ted_dask.search.indexes.size_search import NO_ROW
from ted_dask.search.query import Query
from ted_dask.search.within import within
from tests import naive
from tests.engines.test_peers import by_zss
from tests.runs import force_route, stored_rows, write_trees

WORDS = [
    "",
    "a",
    "b",
    "tree",
    "trees",
    "three",
    "é",
    "née",
    "木の編集",
    "木の距離",
    "🌳a",
    "edit " * 7,
]
COSTS = [TEXT, td.Costs({"a": 0.1, None: 0.7}, 0.3, "text"), td.Costs(math.pi, math.e, "text")]
assert_close = partial(np.testing.assert_allclose, rtol=0, atol=1e-10)


@pytest.fixture(params=["table", "spelled"])
def form(request, monkeypatch):
    if request.param == "spelled":
        monkeypatch.setattr(weights_module, "MAX_RENAMES", 0)
    return request.param


def misspelt(rng, label):
    at = rng.randint(0, len(label))
    return label[:at] + rng.choice(["", "e", "木"]) + label[at + rng.randint(0, 1) :]


def family(seed, count, nodes=7):
    """Random trees, and copies of them with typos, or with a node more."""
    rng, trees = random.Random(seed), []
    while len(trees) < count:
        tree = naive.random_tree(rng, rng.randint(1, nodes), WORDS)
        typos = [misspelt(rng, x) if rng.random() < 0.4 else x for x in tree.labels]
        grown = td.Tree(["a", *rng.choice([typos, tree.labels])], [len(tree) + 1, *tree.sizes])
        trees += [tree, td.Tree(typos, tree.sizes), grown]
    return trees


def matrix(trees, costs):
    return np.array([[naive.distance(a, b, costs) for b in trees] for a in trees])


def test_the_kernel_equals_the_table_across_vectors_and_words(monkeypatch):
    rng = random.Random(0)
    lengths = [*range(20), 31, 32, 33, 63, 64, 65, 66, 127, 128, 129, 300]
    labels = ["".join(rng.choices("ab木🌳", k=length)) for length in lengths * 2]
    labels += [misspelt(rng, label) for label in labels]
    tree = td.Tree(labels, [len(labels)] + [1] * (len(labels) - 1))
    tabled = Pair.of(tree, tree, TEXT)
    monkeypatch.setattr(weights_module, "MAX_RENAMES", 0)
    left, right, spelled = Pair.of(tree, tree, TEXT)
    assert spelled.is_spelled and not tabled.weights.is_spelled
    gains = np.empty((len(tree), len(tree)), np.int64)
    fill_eta(spelled, left.codes, right.codes, gains)
    assert (gains == naive.gains(*tabled)).all()
    assert (gains == naive.gains(left, right, spelled)).all()


@pytest.mark.parametrize("costs", COSTS)
def test_batches_and_bands_equal_the_definition(form, costs):
    trees = family(1, 12)
    batch, expected = Batch.of(trees), matrix(trees, costs)
    assert_close(direct.square(batch, costs), expected)
    assert_close(direct.paired(batch[:-1], batch[1:], costs), expected.diagonal(1))
    for a, b, distance in zip(trees, trees[1:], expected.diagonal(1), strict=False):
        pair = Pair.of(a, b, costs)
        assert_close(pair.weights.to_distance(widening.attempt(pair, 9, 1e9).distance), distance)
        assert_close(td.subtree_distances(a, b, costs), naive.subtree_distances(a, b, costs))
        assert_close(td.mapping(a, b, costs).distance, distance)


def test_the_recursion_agrees_with_zss():
    rng = random.Random(2)
    a, b = (naive.random_tree(rng, 30, WORDS) for _ in range(2))

    expected = by_zss(a, b, td.Costs(rename=Levenshtein.normalized_distance))
    assert_close([td.distance(a, b, "text", engine) for engine in ("direct", "maxplus")], expected)


def test_a_distance_is_the_same_to_the_last_bit_in_any_company(monkeypatch):
    trees = family(3, 12)
    alone = [td.distance(a, b, "text") for at, a in enumerate(trees) for b in trees[at + 1 :]]
    assert td.pdist(trees, "text").tolist() == alone
    monkeypatch.setattr(batches, "MAX_RENAMES", 50)
    assert td.pdist(trees, "text").tolist() == alone
    large = Batch.of([td.Tree(["x"] * 50_000, [50_000] + [1] * 49_999)])
    assert Weights.of(TEXT, large, large).scale == Pair.of(*trees[:2], TEXT).weights.scale


@pytest.mark.parametrize("length", [3, 7, 31, 97])
def test_renames_that_add_up_to_the_limit_are_within_it(length):
    a = td.Tree(["x" * length] * length, [length] + [1] * (length - 1))
    b = td.Tree(["y" + "x" * (length - 1)] * length, a.sizes)
    distance = td.distance(a, b, "text", max_distance=1)
    assert distance == (1 if length < 31 else pytest.approx(1, abs=1e-10))


def test_a_huge_label_does_not_overflow():
    assert td.distance(td.Tree(["x" * 5_000_000], [1]), "{xy}", "text") == pytest.approx(1 - 2e-7)


def test_costs_that_the_grid_cannot_hold_are_refused():
    assert td.distance("{a{b}{c}{d}}", "{a}", td.Costs(0.001, 1, "text")) == 0.003
    for delete in (1e10, math.pi * 1e-7):
        with pytest.raises(td.InputError, match="too far apart"):
            td.distance("{a}", "{b}", td.Costs(delete, 1, "text"))
    with pytest.raises(td.InputError, match='a number or "text"'):
        td.Costs(rename="txt")


@pytest.mark.parametrize("costs", COSTS)
def test_the_gram_bound_is_never_above_the_distance(costs):
    trees = family(4, 45, nodes=3)
    block, indel = Block(Batch.of(trees)), min(costs.values["delete"][0], costs.insert)
    left, right = np.indices((len(trees),) * 2).reshape(2, -1)
    bounds = grams.least_distances(block, block, Candidates(left, right, left), indel)
    distances = td.cdist(trees, trees, costs).ravel()
    assert (bounds <= distances).all()
    assert bounds.sum() > distances.sum() / 5


@pytest.mark.parametrize("limit", [0, 0.3, 1, 2.5])
def test_a_join_of_real_records_is_exact_and_prunes(data, limit, monkeypatch):
    force_route("size index", monkeypatch)
    rng, records = random.Random(5), list(td.read(data / "xml/dblp.xml", record="*"))
    for tree in records[:40]:
        typos = [misspelt(rng, x) if rng.random() < 0.1 else x for x in tree.labels]
        records.append(td.Tree(typos, tree.sizes))
    trees, counts = Batch.of(records), Counter()
    rows, everyone = np.arange(len(trees)), np.full(len(trees), NO_ROW)
    query = Query(trees, range(len(trees)), np.full(len(trees), float(limit)), rows, everyone)
    found = [zip(*near[:3], strict=True) for near in within(query, Block(trees), TEXT, "", counts)]
    dense = direct.square(trees, TEXT)
    expected = {(i, j, dense[i, j]) for i, j in np.argwhere(dense <= limit) if j < i}
    assert {pair for some in found for pair in some} == expected
    assert expected and counts.total() == rows.sum()
    assert counts[stages.BANDED] + counts[stages.IN_FULL] < 2 * len(expected)
    assert limit > 1 or counts[stages.GRAMS] > counts[stages.STRINGS]


@pytest.mark.parametrize("route", ["size index", "tiles", "Euler segment index"])
@pytest.mark.parametrize("costs", COSTS[:2])
def test_the_jobs(costs, route, tmp_path, monkeypatch):
    force_route(route, monkeypatch)
    trees = family(6, 15)
    file, expected = write_trees(tmp_path / "trees.bracket", trees), matrix(trees, costs)
    is_stored = np.triu(expected >= 0, 1) if costs is TEXT else ~np.eye(len(trees), dtype=bool)
    td.pairs(file, tmp_path / "near", costs=costs, max_distance=1)
    near = [(i, j, expected[i, j]) for i, j in np.argwhere(is_stored & (expected <= 1 + 1e-12))]
    assert_close(stored_rows(tmp_path / "near"), near)
    td.pairs(file, tmp_path / "top", costs=costs, top_k=2)
    found = np.array(stored_rows(tmp_path / "top"))[:, 2].reshape(-1, 2)
    assert_close(np.sort(found), np.sort(expected)[:, 1:3])


def test_a_stored_run_knows_its_costs(tmp_path):
    file = write_trees(tmp_path / "trees.bracket", family(7, 6))
    (tmp_path / "costs.toml").write_text('rename = "text"')
    td.pairs(file, tmp_path / "out", costs="text")
    td.pairs(file, tmp_path / "out", costs=tmp_path / "costs.toml")
    with pytest.raises(td.InputError, match="costs"):
        td.pairs(file, tmp_path / "out", costs=td.Costs(rename=0.5))


@pytest.mark.parametrize("costs", ["text", "shapiro"])
def test_one_side_can_be_priced_alone(costs):
    trees, none = Batch.of([td.parse("{R{P2}}")]), Batch.of([])
    for weights in (
        Weights.of(load_costs(costs), trees, none),
        Weights.of(load_costs(costs), none, trees).transposed(),
    ):
        assert weights.to_distance(weights.delete).tolist() == [1, 1 if costs == "text" else 4]
