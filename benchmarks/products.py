"""Max-plus products on one core: dense beside tropical-gemm, and monotone on real BBD tables."""

import argparse

import numpy as np
import tropical_gemm

import ted_dask as td
from benchmarks import harness
from ted_dask.engines import planner
from ted_dask.engines.maxplus.bbd import Axis, bbd
from ted_dask.engines.maxplus.problem import Problem
from ted_dask.engines.maxplus.product import dense, monotone
from ted_dask.engines.maxplus.runner import Runner
from ted_dask.model.pair import Pair


def best_of(repeats, function, *arguments):
    runs = [harness.timed(lambda: function(*arguments)) for _ in range(repeats)]
    return min(seconds for seconds, _ in runs), runs[0][1]


def dense_rates():
    kinds = [np.int16, np.int32, np.float64]
    harness.header(["Side", "tropical-gemm float32", *(k.__name__ for k in kinds), "int16 / peer"])
    for side in (256, 512, 1024, 2048):
        a, b = np.random.default_rng(side).integers(0, 8000, (2, side, side))
        repeats = max(2, 4096 // side)
        peer, expected = best_of(repeats, tropical_gemm.maxplus_matmul, *np.float32([a, b]))
        times = [peer]
        for kind in kinds:
            seconds, table = best_of(repeats + 1, dense, a.astype(kind), b.astype(kind))
            assert (table.ravel() == expected).all()
            times.append(seconds)
        rates = (f"{side**3 / seconds / 1e9:.1f} G/s" for seconds in times)
        harness.row(f"{side:,}", *rates, f"{peer / times[1]:.1f}x")


def border_tables(left, right, side, costs):
    """BBD tables of the first and of the last nodes of `left` against the last of `right`."""
    pair, count = Pair.of(left, right, costs), side - 1
    runner = Runner(Problem(pair, "auto"))
    similar = planner.subtree_similarities(pair).astype(runner.dtype)

    def axis(tree, start):
        return Axis.whole(np.arange(count, dtype=np.int32) + tree.sizes[start : start + count])

    g = axis(right, len(right) - count)
    return [
        bbd(runner, axis(left, start), g, similar[start : start + count, -count:], True, True)
        for start in (0, len(left) - count)
    ]


def monotone_gains(side):
    python = td.read(harness.data("bracket/python6000.bracket"))
    rng = np.random.default_rng(0)
    # What hangs on one side of a caterpillar's spine is a forest of leaves.
    sizes = [2 * side] + [1] * (2 * side - 1)
    leaves = [td.Tree(rng.choice(list("0123"), len(sizes)).tolist(), sizes) for _ in range(2)]
    inputs = {
        "python6000": (*python, td.Costs()),
        "a spine's leaves": (*leaves, td.Costs()),
        "a spine's leaves, weighted": (*leaves, td.Costs({"0": 9, "1": 4}, {"2": 7, "3": 5}, 3)),
    }
    harness.header(["Forests", "Tables", "Type", "Dense", "Monotone", "Gain"])
    for name, (left, right, costs) in inputs.items():
        first, second = border_tables(left, right, side, costs)
        products = {"full": (first.fg, second.gf), "triangular": (first.gg, second.gg)}
        for form, tables in products.items():
            a, b = map(np.ascontiguousarray, tables)
            assert a.shape == b.shape == (side, side)
            (slow, expected), (fast, table) = best_of(2, dense, a, b), best_of(3, monotone, a, b)
            assert (table == expected).all()
            times = map(harness.duration, (slow, fast))
            harness.row(name, form, a.dtype, *times, f"{slow / fast:.1f}x")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=4096, help="of the BBD tables, up to 6,000")
    side = parser.parse_args().side
    harness.on_one_core()
    dense_rates()
    print()
    monotone_gains(side)
