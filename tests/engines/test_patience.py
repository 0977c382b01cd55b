"""The ways that small jobs take while a kernel is not compiled."""

import random
from types import SimpleNamespace

import numpy as np

import ted_dask as td
from ted_dask.engines import direct, rates
from ted_dask.engines.joins import stages, verify
from ted_dask.engines.maxplus import product
from ted_dask.kernels import patience
from ted_dask.model.costs import UNIT
from tests import naive
from tests.engines.joins.test_joins import dense_within, families, force, self_join

ALWAYS = SimpleNamespace(spares=lambda _: True)


def test_a_kernel_is_spared_until_its_share_is_lost_and_never_once_it_is_loaded(monkeypatch):
    monkeypatch.setattr(patience, "SHARE", 0.1)
    kernel = SimpleNamespace(signatures=[], kernel_cache=None)
    waiting = patience.Patience(kernel, compile_seconds=10)
    assert [waiting.spares(0.4) for _ in range(3)] == [True, True, False]
    waiting = patience.Patience(kernel, compile_seconds=10)
    assert waiting.spares(0.1)
    kernel.signatures.append(())
    assert not waiting.spares(0.1)


def test_a_join_without_the_direct_engine_finds_the_same(monkeypatch):
    trees = families(3, 40, 30)
    wanted = dense_within(direct.cross(trees, trees, UNIT), 12, ~np.eye(len(trees), dtype=bool))
    monkeypatch.setattr(verify, "_PATIENCE", ALWAYS)
    monkeypatch.setattr("ted_dask.engines.direct.launch.sweep", None)
    for rate in ("STORED_CELL", "VISITED_CELL"):
        monkeypatch.setattr(rates, rate, 1.0)
    found, counts = self_join(trees, UNIT, 12, force("size index", monkeypatch), [True, False])
    assert found == wanted and counts[stages.IN_FULL]


def test_the_recursion_without_monotone_products_finds_the_same(monkeypatch):
    a, b = (naive.random_tree(random.Random(seed), 500, "abc", 0.3) for seed in (1, 2))
    monkeypatch.setattr(product, "_PATIENCE", ALWAYS)
    monkeypatch.setattr(product, "_MONOTONE_INNER", 1)
    monkeypatch.setattr(product, "monotone", None)
    assert td.distance(a, b, engine="maxplus") == td.distance(a, b, engine="direct")
