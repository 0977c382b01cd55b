"""Fits `engines/plan/rates.py` to this machine, on one core, in about two minutes.

Each sample is work on a forced route, with the estimate that the planners make of it. The rates
move, as little as they can, until the logarithms of the estimates meet those of the CPU times.
"""

import argparse
import contextlib
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

import ted_dask as td
from benchmarks.harness import duration, header, in_turns, on_one_core, row
from benchmarks.inputs import Inputs, add_data_option, corpus, deep_pair, title
from ted_dask.engines import solving
from ted_dask.engines.direct.estimates import tree_work
from ted_dask.engines.plan import estimates, many_pairs, one_pair, rates
from ted_dask.formats import ReadOptions
from ted_dask.jobs.plan import Plan, plan_job
from ted_dask.jobs.request import Request
from ted_dask.model.batch import Batch
from ted_dask.model.costs import UNIT
from ted_dask.model.pair import Output, Pair
from ted_dask.runtime.pool import Pool
from ted_dask.runtime.progress import Report
from ted_dask.runtime.runner import Runner, StepParts
from ted_dask.store.folder import Folder
from ted_dask.store.lock import locked

# Doubling a rate is as bad as missing one sample by 2 ** RIDGE.
RIDGE = 0.3
# A rate is fitted only if some estimate grows by this share when it doubles.
LEAST_SHARE = 0.05
STEP, ROUNDS = 1.1, 3


class Sample(NamedTuple):
    name: str
    estimate: Callable[[], float]
    measure: Callable[[], float]


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def single_pairs(inputs: Inputs) -> Iterator[Sample]:
    shallow = [inputs("entries6000.bracket"), inputs("syntax6000.bracket")]
    cases = [(file, route) for file in shallow for route in ("sweep", "wavefront")]
    cases += [(deep_pair("zigzag", nodes), "sweep") for nodes in (60, 300)]
    shapes = "zigzag", "caterpillar", "bushy_spine"
    cases += [(deep_pair(shape, nodes), "maxplus") for shape in shapes for nodes in (300, 2000)]
    cases.append((deep_pair("caterpillar", 8000, 200), "maxplus"))
    for file, route in cases:
        for output in (Output.DISTANCE, Output.TABLE) if route == "sweep" else (Output.DISTANCE,):
            choose = partial(one_pair.choose, Pair.of(*td.read(file), UNIT), route, output)
            yield Sample(
                f"{title(file)}, {output.value} by {route}",
                lambda choose=choose: choose().engine.seconds,
                partial(cpu_seconds, partial(solving.solve, choose())),
            )


def tile_estimate(left: Batch, right: Batch, costs: td.Costs) -> float:
    work = tree_work(left, costs).sum() * tree_work(right, costs).sum()
    nodes = left.node_counts.sum() + right.node_counts.sum()
    return estimates.tile_seconds(work, len(left) * len(right)) + estimates.set_up_seconds(nodes)


def list_estimate(left: Batch, right: Batch, costs: td.Costs) -> float:
    return estimates.listed_seconds(tree_work(left, costs) * tree_work(right, costs)).sum()


def tiles_and_lists(inputs: Inputs) -> Iterator[Sample]:
    sides = {
        inputs("structures.txt"): 300,
        inputs("entries.bracket"): 40,
        inputs("syntax.bracket"): 30,
        corpus("records", 10_000): 1000,
    }
    kinds = {
        "a tile": (tile_estimate, many_pairs.cross),
        "a list": (list_estimate, many_pairs.row_by_row),
    }
    for file, length in sides.items():
        trees = td.read(file)
        given = trees[:length], trees[length : 2 * length], UNIT
        for kind, (estimate, solve) in kinds.items():
            run = partial(solve, *given, "together")
            name = f"{title(file)}, {kind}"
            yield Sample(name, partial(estimate, *given), partial(cpu_seconds, run))


def jobs(stack: contextlib.ExitStack) -> Iterator[Sample]:
    """Through the runner, with their rows written."""
    scratch = Folder.at(stack.enter_context(tempfile.TemporaryDirectory()))
    lease, report, runs = stack.enter_context(locked(scratch, print)), Report(), count()
    pool = stack.enter_context(Pool(None, lease, [], report))

    def new_runner() -> Runner:
        """In a folder of its own, or the work would be found done."""
        folder = scratch.child(f"run-{next(runs)}")
        parts = StepParts(folder, "pairs/", UNIT.dtype, {})
        return Runner(pool, lease, report, folder.child("scratch"), parts)

    def sample(file: Path, route: str, limit: int | None = None, k: int | None = None) -> Sample:
        request = Request([str(file)], None, False, limit, k, UNIT, ReadOptions())
        (source,) = request.sources(scratch)
        side = source.bring_in(scratch.child(f"corpus-{next(runs)}"), new_runner(), False)

        def plan() -> Plan:
            return plan_job(request, request.pair_set([side]), [], new_runner(), route)

        wanted = f"within {limit}" if limit else f"top {k}" if k else "all pairs"
        name = f"{title(file)}, {wanted} by {route}"
        return Sample(name, lambda: plan().estimate().seconds, lambda: cpu_seconds(plan().run))

    records, rna = corpus("records", 10_000), corpus("rna", 10_000)
    yield sample(corpus("records", 2000), "dense")
    yield sample(corpus("rna", 600), "dense")
    yield sample(corpus("rna", 600), "ranking", k=5)
    yield sample(corpus("records", 2000), "ranking", k=5)
    for route in ("size index", "label prefix index"):
        yield sample(records, route, 2)
    for route, limit in ("size index", 2), ("size index", 8), ("Euler segment index", 2):
        yield sample(rna, route, limit)


def log_estimates(samples: list[Sample], values: dict[str, float]) -> np.ndarray:
    with mock.patch.dict(vars(rates), values):
        return np.log([sample.estimate() for sample in samples])


def fit(samples: list[Sample], measured: np.ndarray) -> dict[str, float]:
    """Gauss and Newton's method, with the slopes of the rates as they are."""
    now = {name: value for name, value in vars(rates).items() if isinstance(value, float)}
    base = log_estimates(samples, {})
    slopes = {
        name: (log_estimates(samples, {name: value * STEP}) - base) / np.log(STEP)
        for name, value in now.items()
    }
    names = [name for name in now if np.abs(slopes[name]).max() >= LEAST_SHARE]
    system = np.vstack([np.array([slopes[name] for name in names]).T, RIDGE * np.eye(len(names))])
    shifts, fitted = np.zeros(len(names)), {}
    for _ in range(ROUNDS):
        misses = np.log(measured) - log_estimates(samples, fitted)
        shifts += np.linalg.lstsq(system, np.append(misses, -RIDGE * shifts))[0]
        fitted = {name: now[name] * np.exp(x) for name, x in zip(names, shifts, strict=True)}
    return fitted


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    inputs = parser.parse_args().inputs
    on_one_core()
    with contextlib.ExitStack() as stack:
        samples = [*single_pairs(inputs), *tiles_and_lists(inputs), *jobs(stack)]
        for sample in samples:
            sample.measure()  # loads its kernels
        measured = np.array(in_turns(*(sample.measure for sample in samples), enough=30, most=3))
        fitted = fit(samples, measured)
        before, after = (np.exp(log_estimates(samples, values)) for values in ({}, fitted))
    header(["Sample", "Time", "Estimate / time", "With the fitted rates"])
    for sample, seconds, *estimated in zip(samples, measured, before, after, strict=True):
        row(sample.name, duration(seconds), *(f"{each / seconds:.2f}" for each in estimated))
    print()
    header(["Rate", "Now", "Fitted", "Fitted / now"])
    for name, value in fitted.items():
        row(name, f"{vars(rates)[name]:.3g}", f"{value:.3g}", f"{value / vars(rates)[name]:.2f}")
    others = [name for name in vars(rates) if name.isupper() and name not in fitted]
    print(f"\nNo sample depends enough on these to fit them: {', '.join(others)}")
