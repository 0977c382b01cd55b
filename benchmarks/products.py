"""Max-plus products on one core: dense beside tropical-gemm, and monotone on BBD tables."""

import argparse
from functools import partial

import numpy as np
import tropical_gemm

import ted_dask as td
from benchmarks import harness
from benchmarks.inputs import add_data_option, title
from ted_dask.engines import solving
from ted_dask.engines.maxplus.bbd import bbd
from ted_dask.engines.maxplus.kernels.border import Axis
from ted_dask.engines.maxplus.problem import Problem
from ted_dask.engines.maxplus.product import dense, monotone
from ted_dask.engines.maxplus.solver import Solver
from ted_dask.engines.plan import one_pair
from ted_dask.model.pair import Output, Pair


def best_times(rounds, *calls):
    """The calls take turns, so that a busy spell slows all alike. Their results must agree."""
    times = []
    for _ in range(rounds):
        seconds, tables = zip(*map(harness.timed, calls), strict=True)
        assert all((table.ravel() == tables[0].ravel()).all() for table in tables)
        times.append(seconds)
    return np.min(times, axis=0)


def dense_rates():
    kinds = [np.int16, np.int32, np.int64]
    harness.header(["Side", "tropical-gemm float32", *(k.__name__ for k in kinds), "int16 / peer"])
    for side, rounds in {256: 100, 512: 30, 1024: 8, 2048: 3}.items():
        tables = np.random.default_rng(side).integers(0, 8000, (2, side, side))
        peer = partial(tropical_gemm.maxplus_matmul, *tables.astype(np.float32))
        times = best_times(rounds, peer, *(partial(dense, *tables.astype(k)) for k in kinds))
        rates = (f"{side**3 / seconds / 1e9:.1f} G/s" for seconds in times)
        harness.row(f"{side:,}", *rates, f"{times[0] / times[1]:.1f}x")


def border_tables(left, right, side, costs):
    """BBD tables of the first and of the last nodes of `left` against the last of `right`."""
    pair, count = Pair.of(left, right, costs), side - 1
    solver = Solver(Problem(pair, "auto"))
    similar = solving.solve(one_pair.choose(pair, output=Output.TABLE)).table.astype(solver.dtype)

    def axis(tree, start):
        return Axis.whole(np.arange(count, dtype=np.int32) + tree.sizes[start : start + count])

    g = axis(right, len(right) - count)
    return [
        bbd(solver, axis(left, start), g, similar[start : start + count, -count:], True, True)
        for start in (0, len(left) - count)
    ]


def monotone_gains(side, syntax_trees):
    rng = np.random.default_rng(0)
    # What hangs on one side of a caterpillar's spine is a forest of leaves.
    sizes = [2 * side] + [1] * (2 * side - 1)
    leaves = [td.Tree(rng.choice(list("0123"), len(sizes)).tolist(), sizes) for _ in range(2)]
    inputs = {
        title(syntax_trees): (*td.read(syntax_trees), td.Costs()),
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
            slow, fast = best_times(2, partial(dense, a, b), partial(monotone, a, b))
            times = map(harness.duration, (slow, fast))
            harness.row(name, form, a.dtype, *times, f"{slow / fast:.1f}x")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=4096, help="of the BBD tables, up to 6,000")
    add_data_option(parser)
    options = parser.parse_args()
    harness.on_one_core()
    dense_rates()
    print()
    monotone_gains(options.side, options.inputs("syntax6000.bracket"))
