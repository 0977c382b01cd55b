"""Large similar pairs beside TopDiff, and what a banded attempt wastes on pairs that are far apart.

`--topdiff PATH` names a program built on `TouzetKRSetTreeIndex` of DatabaseGroup/tree-similarity.
It is called with one file that holds two bracket trees, one a line, and prints their distance.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import add_cases, command, duration, header, on_one_core, row, timed
from benchmarks.inputs import VERSIONS, Inputs, add_data_option, deep_pair, title

RUNS = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_cases(parser, [*VERSIONS, "far"])
    add_data_option(parser)
    parser.add_argument("--topdiff", metavar="PATH")
    parser.add_argument("--topdiff-large", action="store_true", help="on `large` too: over 6 GB")
    options = parser.parse_args()
    if names := [name for name in options.cases if name in VERSIONS]:
        header(["Pair", "Distance", "`distance`", "`diff`", "TopDiff", "Ratio"])
        for name in names:
            topdiff = options.topdiff if name != "large" or options.topdiff_large else None
            compare_versions([*map(options.inputs, VERSIONS[name])], topdiff)
    if "far" in options.cases:
        print()
        measure_failed_attempts(options.inputs)


def compare_versions(files: list[Path], topdiff: str | None) -> None:
    """Whole commands. Ours read the XML; TopDiff is given bracket notation."""
    # The middle run: the first may have to compile.
    runs = [
        sorted(command("ted-dask", name, *files) for _ in range(RUNS))[RUNS // 2]
        for name in ("distance", "diff")
    ]
    peer = ["not run", ""]
    if topdiff:
        with tempfile.TemporaryDirectory() as folder:
            trees = Path(folder, "pair.bracket")
            trees.write_text(command("ted-dask", "show", *files).stdout, encoding="utf-8")
            theirs = command(topdiff, trees)
        if float(theirs.stdout) != float(runs[0].stdout):
            sys.exit(f"TopDiff gives {theirs.stdout.strip()}, and we give {runs[0].stdout.strip()}")
        peer = [spent(*theirs[:2]), f"{theirs.seconds / runs[0].seconds:.2g}x"]
    names = ", ".join(map(title, files))
    row(names, runs[0].stdout.strip(), *(spent(*run[:2]) for run in runs), *peer)


def spent(seconds: float, peak_bytes: int) -> str:
    return f"{duration(seconds)}, {peak_bytes / 1e6:,.0f} MB"


def measure_failed_attempts(inputs: Inputs) -> None:
    from ted_dask.engines import solving
    from ted_dask.engines.plan import one_pair

    on_one_core()
    header(["Pair", "With the attempt", "Outcome", "Without", "Ratio"])
    for name, pair in far_pairs(inputs):
        choice = one_pair.choose(pair)
        steps = (partial(solving.solve, c) for c in (choice, choice._replace(tries_band=False)))
        (tried, answer), (full, _) = (min(timed(step) for _ in range(3)) for step in steps)
        outcome = "gave up" if answer.band is None else "solved"
        row(name, duration(tried), outcome, duration(full), f"{full / tried:.2f}x")


def far_pairs(inputs: Inputs) -> Iterator[tuple[str, object]]:
    import numpy as np

    import ted_dask as td
    from ted_dask.model.pair import Pair
    from ted_dask.model.tree import Tree

    shallow = map(inputs, ("entries6000.bracket", "syntax6000.bracket"))
    for file in (*shallow, deep_pair("zigzag", 2000), deep_pair("caterpillar", 2000)):
        yield title(file), Pair.of(*td.read(file), td.Costs())
    # The hard cases: the labels are all the same, so no cheap bound warns the attempt off.
    file = inputs("registry1.xml")
    tree = td.read(file)[0]
    starts = [1]
    while starts[-1] < len(tree) // 2:
        starts.append(starts[-1] + int(tree.sizes[starts[-1]]))
    order = np.r_[0, starts[-1] : len(tree), 1 : starts[-1]]
    swapped = Tree([tree.labels[node] for node in order], tree.sizes[order])
    yield f"{title(file)}, halves swapped", Pair.of(tree, swapped, td.Costs())
    flat = Tree(tree.labels, np.r_[len(tree), np.ones(len(tree) - 1, int)])
    yield f"{title(file)}, flattened", Pair.of(tree, flat, td.Costs())
