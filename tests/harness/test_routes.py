"""Each case through every engine and entry point. `test_targets` repeats this for other CPUs."""

import json
import math
from collections import Counter
from functools import partial

import numpy as np
import pyarrow.parquet as pq
import pytest
from distributed import Client
from scipy.spatial.distance import squareform

import ted_dask as td
from ted_dask.engines import direct, solving
from ted_dask.engines.banded import widening
from ted_dask.engines.mapping import mapping_in, optimal_mapping, traced
from ted_dask.engines.maxplus import problem, product, subtrees
from ted_dask.engines.plan import one_pair
from ted_dask.model.arguments import ENGINES
from ted_dask.model.batch import Batch, Candidates
from ted_dask.model.pair import Output, Pair
from ted_dask.model.weights import MAX_TOTAL, Weights
from ted_dask.runtime import graphs
from ted_dask.runtime.executor import Threads
from ted_dask.runtime.graphs import GraphRunner
from ted_dask.runtime.workers import Workers
from ted_dask.search.bounds.shape_walk import walked_costs
from ted_dask.search.indexes.key_index import KEY_INDEXES
from tests.engines.banded.test_banded import paired
from tests.engines.direct.test_wavefront import cut_finely
from tests.engines.small.test_small import take_small_route
from tests.engines.test_mapping import assert_legal, price
from tests.harness import cases
from tests.runs import force_route, stored_rows, ted_dask, write_trees

pytestmark = pytest.mark.slow

every_engine = pytest.mark.parametrize("engine", ENGINES)
assert_close = partial(np.testing.assert_allclose, rtol=1e-9, atol=1e-9)


@pytest.fixture(params=cases.CASES)
def name(request):
    return request.param


@pytest.fixture
def case(name, monkeypatch):
    """With cut-offs so low that these trees reach every layer, kernel and kind of task."""
    case = cases.CASES[name]
    nodes = max(map(len, case.left))
    low = problem.Cutoffs(nodes // 6, nodes // 3, nodes // 4, nodes // 4)
    monkeypatch.setattr(problem, "Cutoffs", lambda: low)
    monkeypatch.setattr(product, "_MONOTONE_INNER", nodes // 8)
    monkeypatch.setattr(product, "_MONOTONE_SIDE", 2)
    monkeypatch.setattr(graphs, "grain_for", lambda engine, threads: engine.seconds / 8)
    return case


@pytest.fixture(params=["plain", "kernel"])
def small_route(request, monkeypatch):
    take_small_route(request.param, monkeypatch)


@pytest.fixture
def expected(name):
    return cases.distances(name)


@pytest.fixture(scope="module")
def client():
    """In this process, so that its workers share the low cut-offs and the compiled kernels."""
    local = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, protocol="tcp://", host="127.0.0.1", **local) as client:
        yield client


@pytest.fixture(params=["this thread", "threads", "cluster"])
def solve(request, client):
    executor = {"threads": Threads(2), "cluster": Workers(lambda: client)}.get(request.param)
    return GraphRunner(executor).solve if executor else solving.solve


def assert_best_mapping(a, b, costs, mapping, distance):
    assert_legal(a, b, mapping)
    assert_close([mapping.distance, price(a, b, mapping, costs)], distance)


@every_engine
def test_each_output_on_each_executor(name, case, engine, solve):
    for row, (a, b) in enumerate(case.pairs):
        pair, table = Pair.of(a, b, case.costs), cases.subtree_distances(name, row, row)
        assert_close(solve(one_pair.choose(pair, engine)).distance, table[0, 0])
        if solve is solving.solve or row == 2:
            similarities = solve(one_pair.choose(pair, engine, Output.TABLE)).table
            assert_close(pair.subtree_distances(similarities), table)
            mapping = mapping_in(pair, solve(one_pair.choose(pair, engine, Output.MAPPING)))
            assert_best_mapping(a, b, case.costs, mapping, table[0, 0])


def test_the_wavefront(case, expected, monkeypatch):
    cut_finely(monkeypatch)
    for (a, b), distance in zip(case.pairs, expected.diagonal(), strict=True):
        mapping = optimal_mapping(Pair.of(a, b, case.costs), "wavefront")
        assert_best_mapping(a, b, case.costs, mapping, distance)


def test_the_cut_offs_let_every_direct_solver_and_layer_run(case):
    counts = Counter()
    for a, b in case.pairs:
        counts += subtrees.solve(problem.Problem(Pair.of(a, b, case.costs), "maxplus")).counts
    assert {"direct", "small-trees", "tile", "sweep", "patch", "bbd", "product"} <= set(counts)


def test_the_banded_engine(case, expected):
    for (a, b), distance in zip(case.pairs, expected.diagonal(), strict=True):
        pair = Pair.of(a, b, case.costs)
        mapping = traced(pair, widening.attempt(pair, math.inf, math.inf))
        assert_best_mapping(a, b, case.costs, mapping, distance)
    left, right = Batch.of(case.left), Batch.of(case.right)
    weights = Weights.of(case.costs, left, right)
    scaled = paired(left, right, weights, [MAX_TOTAL] * len(left))
    assert_close(weights.to_distance(scaled), expected.diagonal())


def test_the_walk_along_the_shapes(case, expected):
    left, right, rows = Batch.of(case.left), Batch.of(case.right), np.arange(len(case.left))
    weights, edits = Weights.of(case.costs, left, right), left.node_counts + right.node_counts
    scaled = walked_costs(left.packed, right.packed, weights, Candidates(rows, rows, edits))
    assert (scaled <= MAX_TOTAL).all()
    assert (weights.to_distance(scaled) >= expected.diagonal() * (1 - 1e-9)).all()


@every_engine
def test_the_functions_for_one_pair(name, case, engine):
    for row, (a, b) in enumerate(case.pairs):
        table = cases.subtree_distances(name, row, row)
        distance = td.distance(a, b, case.costs, engine)
        assert_close(distance, table[0, 0])
        assert td.distance(a, b, case.costs, engine, max_distance=distance) == distance
        assert not distance or td.distance(a, b, case.costs, engine, max_distance=0) is None
        assert_close(td.subtree_distances(a, b, case.costs, engine), table)
        assert_best_mapping(a, b, case.costs, td.mapping(a, b, case.costs, engine), distance)


def test_the_small_routes(name, case, small_route):
    test_the_functions_for_one_pair(name, case, "auto")


@pytest.mark.parametrize("workers", [1, 2])
def test_the_functions_for_many(case, expected, workers):
    assert_close(td.cdist(case.left, case.right, case.costs, workers), expected)
    square = squareform(td.pdist(case.left + case.right, case.costs, workers))
    assert_close(square[: len(case.left), len(case.left) :], expected)


def test_a_tile_that_shares_its_work(case, expected):
    left, right = Batch.of(case.left), Batch.of(case.right)
    assert_close(direct.cross(left, right, case.costs, shares=True), expected)
    square = direct.square(Batch.concat([left, right]), case.costs, shares=True)
    assert_close(square[: len(left), len(left) :], expected)


@every_engine
def test_the_commands_for_one_pair(name, case, engine, tmp_path, monkeypatch):
    monkeypatch.setattr("ted_dask.formats.load_costs", lambda _: case.costs)
    table, words = cases.subtree_distances(name, 2, 2), (*case.pairs[2], "--engine", engine)
    assert_close(float(ted_dask("distance", *words).stdout), table[0, 0])
    assert_close(json.loads(ted_dask("diff", *words, "--json").stdout)["distance"], table[0, 0])
    ted_dask("distance", *words, "-o", tmp_path, "--subtrees")
    assert_close(pq.read_table(tmp_path / "subtrees")["distance"], table.ravel())


@pytest.fixture
def run(case, tmp_path):
    """The rows that `td.pairs` stores for the left trees against the right."""
    left = write_trees(tmp_path / "left.bracket", case.left)
    right = write_trees(tmp_path / "right.bracket", case.right)

    def rows(**options):
        td.pairs(left, tmp_path / "out", against=right, costs=case.costs, overwrite=True, **options)
        return stored_rows(tmp_path / "out")

    return rows


def rows_of(distances, chosen):
    return [(i, j, distances[i, j]) for i, j in np.argwhere(chosen)]


def test_the_dense_jobs(run, expected):
    assert_close(run(), rows_of(expected, expected >= 0))
    assert_close(run(paired=True), rows_of(expected, np.eye(len(expected), dtype=bool)))


@pytest.mark.parametrize("route", [*KEY_INDEXES, "size index", "tiles", "dense"])
def test_the_threshold_job(run, expected, route, monkeypatch):
    force_route(route, monkeypatch)
    for limit in (expected.min() + 1e-3, np.median(expected) + 1e-3):
        assert_close(run(max_distance=limit), rows_of(expected, expected <= limit))


@pytest.mark.parametrize("route", ["ranking", "size index", "tiles"])
def test_the_top_k_job(run, expected, route, monkeypatch):
    force_route(route, monkeypatch)
    found = np.array(run(top_k=2))
    left, right, distances = found[:, 0].astype(int), found[:, 1].astype(int), found[:, 2]
    assert_close(distances, expected[left, right])
    assert_close(np.sort(distances.reshape(-1, 2)), np.sort(expected)[:, :2])
