"""The max-plus products against their definition and against tropical-gemm."""

import numpy as np
import pytest

from ted_dask.engines.maxplus import product
from ted_dask.engines.maxplus.kernels.dense_product import TILE_ROWS
from ted_dask.engines.maxplus.kernels.monotone_product import monotone_product
from ted_dask.jit.cpu import VECTOR_BYTES
from ted_dask.jit.table_rows import minus_infinity

METHODS = [product.dense, product.monotone]
SIDES = [0, 1, 3, 4, 5, 31, 32, 33, 63, 64, 65, 130]


def naive(a, b, start=None):
    floor = minus_infinity(a.dtype)
    best = np.full((len(a), b.shape[1]), floor) if start is None else start.copy()
    for k in range(len(b)):
        finite = (a[:, k, None] >= 0) & (b[k] >= 0)
        best = np.where(finite, np.maximum(best, a[:, k, None] + b[k]), best)
    return best


def random_table(rng, shape, dtype, largest):
    """Noise or a monotone surface, in either direction, with holes or a triangle missing."""
    table = rng.integers(0, largest + 1, shape)
    if rng.random() < 0.6:
        table = np.sort(np.sort(table, axis=0)[:: rng.choice([1, -1])], axis=1)
        table = table[:, :: rng.choice([1, -1])]
    missing = [False, rng.random(shape) < rng.random(), np.tri(*shape, dtype=bool)]
    return np.where(missing[rng.integers(3)], minus_infinity(dtype), table.astype(dtype))


def some_view(rng, table):
    """The same values as part of a wider table, transposed or reversed."""
    wide = np.pad(table, 3, constant_values=7)
    views = [table, wide[3:-3, 3:-3], table.T.copy().T, table[::-1, ::-1].copy()[::-1, ::-1]]
    return views[rng.integers(4)]


def border_table(rng, side, length):
    """Longest common subsequences of one random string with every substring of another."""
    text, pattern = rng.integers(0, 4, side - 1), rng.integers(0, 4, length)
    table = np.where(np.tri(side, k=-1, dtype=bool), -side, 0)
    for letter in pattern:
        table[:, 1:] = np.maximum(table[:, 1:], table[:, :-1] + (text == letter))
        table = np.maximum.accumulate(table, axis=1)
    return np.where(table < 0, minus_infinity(np.int16), table).astype(np.int16)


def check_random_products(method, dtype, rounds):
    rng = np.random.default_rng(rounds)
    ceiling = -int(minus_infinity(dtype)) - 1
    for _ in range(rounds):
        height, inner, width = rng.choice(SIDES, 3)
        largest = rng.choice([2, 40, ceiling])
        share = rng.choice([0, largest // 2, largest])
        a = some_view(rng, random_table(rng, (height, inner), dtype, share))
        b = some_view(rng, random_table(rng, (inner, width), dtype, largest - share))
        out = some_view(rng, random_table(rng, (height, width), dtype, largest))
        a.flags.writeable = False
        np.testing.assert_array_equal(method(a, b), naive(a, b))
        expected = naive(a, b, out)
        assert method(a, b, out) is out
        np.testing.assert_array_equal(out, expected)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", [np.int16, np.int32, np.int64])
def test_products_equal_the_definition(method, dtype):
    check_random_products(method, dtype, 300)


@pytest.mark.parametrize("method", METHODS)
def test_products_span_cache_blocks_and_leave_their_surroundings(method):
    rng = np.random.default_rng(1)
    a, b = (rng.integers(0, 8000, shape, np.int16) for shape in [(41, 600), (600, 1100)])
    frame = np.zeros((43, 1102), np.int16)
    method(a, b, frame[1:-1, 1:-1])
    np.testing.assert_array_equal(frame, np.pad(naive(a, b), 1))


@pytest.mark.parametrize("method", METHODS)
def test_a_large_product_is_several_calls(method, monkeypatch):
    monkeypatch.setattr(product, "_LONGEST_SIDE", 40)
    check_random_products(method, np.int16, 30)


@pytest.mark.parametrize("method", METHODS)
def test_minus_infinity_survives_a_chain_of_products(method):
    floor = minus_infinity(np.int16)
    step = np.array([[2000, floor], [floor, floor]], np.int16)
    table = step
    for _ in range(7):
        table = method(table, step)
    assert table.tolist() == [[16000, floor], [floor, floor]]


@pytest.mark.parametrize("method", METHODS)
def test_products_equal_tropical_gemm(method):
    peer = pytest.importorskip("tropical_gemm")
    rng = np.random.default_rng(2)
    a, b = (rng.integers(10**6, size=shape, dtype=np.int32) for shape in ((70, 150), (150, 90)))
    np.testing.assert_array_equal(method(a, b).ravel(), peer.maxplus_matmul_i32(a, b))


def share_of_terms_run(a, b):
    out = np.full((len(a), b.shape[1]), minus_infinity(a.dtype))
    ran = product._compiled(monotone_product, a.dtype)(a, b, out)
    np.testing.assert_array_equal(out, naive(a, b))
    return ran / (out.size * len(b) / (TILE_ROWS * VECTOR_BYTES))


def test_bounds_skip_most_of_a_product_of_border_tables():
    rng = np.random.default_rng(3)
    a, b = border_table(rng, 768, 60), border_table(rng, 768, 60)
    assert 0 < share_of_terms_run(a[:128], b[:, -128:]) < 0.25


def test_small_entries_leave_only_the_steps():
    rng = np.random.default_rng(4)
    # The columns of b cross, so that no bound tells the terms apart; a has 3 steps a row.
    a = np.repeat(np.arange(4, dtype=np.int16), 256)[None].repeat(8, axis=0)
    b = np.sort(rng.integers(0, 4, (1024, 64), np.int16), axis=0)[::-1]
    assert share_of_terms_run(a, b) <= 4 / 1024


def test_the_narrowest_type_is_chosen():
    limits = [2**15 - 1, 2**15, 2**30 - 1, 2**30]
    assert [product.table_dtype(x).itemsize for x in limits] == [2, 4, 4, 8]
    with pytest.raises(OverflowError):
        product.table_dtype(2**62)


def test_tables_that_do_not_fit_together_are_refused():
    table = np.zeros((2, 3), np.int16)
    with pytest.raises(ValueError, match="shapes"):
        product.multiply(table, table)
    with pytest.raises(ValueError, match="writable"):
        product.multiply(table, table.T, table)
    with pytest.raises(TypeError, match="differ"):
        product.multiply(table, table.T.astype(np.int32))
    with pytest.raises(TypeError, match="uint8"):
        product.multiply(table.astype(np.uint8), table.T.astype(np.uint8))
