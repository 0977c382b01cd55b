"""Large similar pairs beside TopDiff, and what a banded attempt wastes on pairs that are far apart.

`--topdiff PATH` names a program built on `TouzetKRSetTreeIndex` of DatabaseGroup/tree-similarity.
It is called with one file that holds two bracket trees, one a line, and prints their distance.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import command, data, duration, header, on_one_core, row, timed

VERSIONS = {
    "cl-1": ("cl_2026-06-24", "cl_2026-07-07"),
    "cl-2": ("cl_2025-08-26", "cl_2026-06-24"),
    "cl-3": ("cl_2024-02-13", "cl_2025-08-26"),
    "vk": ("vk_v1.2.153", "vk_v1.2.154"),
}
FAR = ("swissprot6000", "python6000", "zigzag2000", "caterpillar2000")
RUNS = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--topdiff", metavar="PATH")
    parser.add_argument("--only", nargs="+", choices=[*VERSIONS, "far"], default=[*VERSIONS, "far"])
    options = parser.parse_args()
    if names := [name for name in options.only if name in VERSIONS]:
        header(["Pair", "Distance", "`distance`", "`diff`", "TopDiff", "Ratio"])
        for name in names:
            compare_versions(*VERSIONS[name], options.topdiff)
    if "far" in options.only:
        print()
        measure_failed_attempts()


def compare_versions(old: str, new: str, topdiff: str | None) -> None:
    """Whole commands. Ours read the gzipped XML; TopDiff is given bracket notation."""
    files = [data(f"xml/{name}.xml.gz") for name in (old, new)]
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
    row(f"`{old}`, `{new}`", runs[0].stdout.strip(), *(spent(*run[:2]) for run in runs), *peer)


def spent(seconds: float, peak_bytes: int) -> str:
    return f"{duration(seconds)}, {peak_bytes / 1e6:,.0f} MB"


def measure_failed_attempts() -> None:
    from ted_dask.engines import planner
    from ted_dask.engines.banded import widening

    on_one_core()
    header(["Pair", "Attempt", "Outcome", "Full computation", "Share"])
    for name, pair in far_pairs():
        choice = planner.choose(pair)
        budget = planner.banded_budget(pair, None, choice)
        steps = (
            lambda pair=pair, budget=budget: widening.attempt(pair, *budget),
            lambda pair=pair, choice=choice: planner.distance(pair, choice.engine),
        )
        (tried, found), (full, _) = (min(timed(step) for _ in range(2)) for step in steps)
        outcome = "gave up" if found is None else "solved"
        row(name, duration(tried), outcome, duration(full), f"{tried / full:.1%}")


def far_pairs() -> Iterator[tuple[str, object]]:
    import numpy as np

    import ted_dask as td
    from ted_dask.model.pair import Pair
    from ted_dask.model.tree import Tree

    for name in FAR:
        yield f"`{name}`", Pair.of(*td.read(data(f"bracket/{name}.bracket")), td.Costs())
    # The hard cases: the labels are all the same, so no cheap bound warns the attempt off.
    tree = td.read(data("xml/cl_2024-02-13.xml.gz"))[0]
    starts = [1]
    while starts[-1] < len(tree) // 2:
        starts.append(starts[-1] + int(tree.sizes[starts[-1]]))
    order = np.r_[0, starts[-1] : len(tree), 1 : starts[-1]]
    swapped = Tree([tree.labels[node] for node in order], tree.sizes[order])
    yield "`cl_2024-02-13`, halves swapped", Pair.of(tree, swapped, td.Costs())
    flat = Tree(tree.labels, np.r_[len(tree), np.ones(len(tree) - 1, int)])
    yield "`cl_2024-02-13`, flattened", Pair.of(tree, flat, td.Costs())
