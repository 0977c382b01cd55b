"""Threshold joins and top-k as whole commands, reading included, on generated corpora.

`--tjoin PATH` names an executable around TJoin (DatabaseGroup/tree-similarity). It is called as
`PATH FILE LIMIT` with one bracket tree a line, and prints the number of pairs. It has to sort the
trees by size first: TJoin misses pairs in any other order.
"""

import argparse
import contextlib
import shutil
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np
import psutil
import pyarrow.parquet as pq

import ted_dask as td
from benchmarks.harness import Finished, add_cases, command, duration, header, row
from benchmarks.inputs import corpus
from ted_dask.engines import direct
from ted_dask.model.costs import UNIT

# The kind of corpus, by how much it is smaller than the largest, and the limit.
BESIDE_TJOIN = [
    ("rna", 100, 2),
    ("rna", 100, 5),
    ("records", 10, 2),
    ("records", 10, 5),
    ("records", 1, 2),
]
CASES = ["tjoin", "scaling", "top-k"]


class Bench:
    def __init__(self, scratch: Path) -> None:
        self.scratch, self.out = scratch, scratch / "out"

    def pairs(self, *arguments: object) -> Finished:
        """A run into an empty folder. Its memory is that of all its processes together."""
        shutil.rmtree(self.out, ignore_errors=True)
        ended, totals = threading.Event(), [0]

        def watch() -> None:
            while not ended.wait(0.2):
                with contextlib.suppress(psutil.Error):
                    launchers = psutil.Process().children()
                    processes = [p for each in launchers for p in each.children(recursive=True)]
                    totals.append(sum(process.memory_info().rss for process in processes))

        threading.Thread(target=watch, daemon=True).start()
        run = command("ted-dask", "pairs", *arguments, "-o", self.out)
        ended.set()
        return run._replace(peak_bytes=max(run.peak_bytes, *totals))

    def count(self) -> int:
        return sum(pq.read_metadata(file).num_rows for file in (self.out / "pairs").iterdir())

    def columns(self) -> list[np.ndarray]:
        return [column.to_numpy() for column in pq.read_table(self.out / "pairs").columns]


def megabytes(run: Finished) -> str:
    return f"{run.peak_bytes / 1e6:,.0f} MB"


def beside_tjoin(bench: Bench, largest: int, tjoin: str | None) -> None:
    theirs = ["TJoin's pairs", "TJoin's time", "TJoin's memory", "Ratio"] if tjoin else []
    header(["Corpus", "Limit", "Pairs", "Time", "Memory", *theirs])
    for kind, divisor, limit in BESIDE_TJOIN:
        count = largest // divisor
        source = corpus(kind, count)
        ours = bench.pairs(source, "--max-distance", limit)
        cells = [f"{bench.count():,}", duration(ours.seconds), megabytes(ours)]
        if tjoin:
            if kind == "rna":
                brackets = command("ted-dask", "show", source).stdout
                source = bench.scratch / "rna.bracket"
                source.write_text(brackets)
            peer = command(tjoin, source, limit)
            cells += [f"{int(peer.stdout):,}", duration(peer.seconds), megabytes(peer)]
            cells.append(f"{peer.seconds / ours.seconds:.1f}x")
        row(f"{kind} {count}", limit, *cells)


def scaling(bench: Bench, largest: int, checked: int) -> None:
    header(["Corpus", "Limit", "Input", "Pairs", "Time", "Memory"])
    for kind in ("records", "rna"):
        for count in (largest // 10, largest):
            source = corpus(kind, count)
            run = bench.pairs(source, "--max-distance", 2)
            size, found = f"{source.stat().st_size / 1e6:,.0f} MB", f"{bench.count():,}"
            row(f"{kind} {count}", 2, size, found, duration(run.seconds), megabytes(run))
    if checked:
        source = corpus("rna", largest // 10)
        bench.pairs(source, "--max-distance", 2)
        check_by_scanning(bench, source, 2, checked)


def check_by_scanning(bench: Bench, source: Path, limit: int, count: int) -> None:
    """Compare some trees' rows with their distances to all trees. Half have a row to begin with."""
    trees, rng, (left, right, distances) = (
        td.read(source),
        np.random.default_rng(0),
        bench.columns(),
    )
    chosen = np.append(rng.choice(len(trees), count // 2), rng.choice(left, count - count // 2))
    probes, starts = trees.take(chosen), range(0, len(trees), 10_000)
    scan = np.hstack([direct.cross(probes, trees[at : at + 10_000], UNIT) for at in starts])
    rows = 0
    for tree, scanned in zip(chosen, scan, strict=True):
        own = (left == tree) | (right == tree)
        stored = sorted(zip((left + right - tree)[own], distances[own], strict=True))
        near = [other for other in np.flatnonzero(scanned <= limit) if other != tree]
        if stored != [(other, scanned[other]) for other in near]:
            sys.exit(f"the rows of tree {tree} differ from a full scan")
        rows += len(stored)
    print(f"\nThe {rows} rows of {count} random trees equal a full scan of {scan.size:,} pairs.")


def top_k(bench: Bench, count: int) -> None:
    source = corpus("rna", count)
    header([f"Run on rna {count}", "Rows", "Time", "Memory", "Ratio"])
    nearest = bench.pairs(source, "--top-k", 10)
    row("top 10", f"{bench.count():,}", duration(nearest.seconds), megabytes(nearest), "")
    left, right, distances = bench.columns()
    run = bench.pairs(source)
    ratio = f"{run.seconds / nearest.seconds:.1f}x"
    row("dense", f"{bench.count():,}", duration(run.seconds), megabytes(run), ratio)
    matrix = np.full((count, count), np.iinfo(np.int16).max, np.int16)
    for file in (bench.out / "pairs").iterdir():
        i, j, values = (column.to_numpy() for column in pq.read_table(file).columns)
        matrix[i, j] = matrix[j, i] = values
    best = np.array([np.argsort(line, kind="stable")[:10] for line in matrix])
    order = np.lexsort((right, distances, left))
    if (right[order] != best.ravel()).any() or (matrix[left, right] != distances).any():
        sys.exit("the top 10 differ from the dense result's")
    print("\nThe top 10 equal the dense result's.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_cases(parser, CASES)
    parser.add_argument("--tjoin", metavar="PATH")
    parser.add_argument("--trees", type=int, default=1_000_000, help="of the largest corpora")
    parser.add_argument("--top-k-trees", type=int, default=6000, help="of top-k and its dense run")
    parser.add_argument("--checked", type=int, default=6, help="trees to check by a full scan")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch))
        # Fills the kernel cache.
        bench.pairs(corpus("rna", options.trees // 100), "--max-distance", 8)
        bench.pairs(corpus("records", options.trees // 10), "--max-distance", 1)
        bench.pairs(corpus("rna", 200), "--top-k", 10)
        if "tjoin" in options.cases:
            beside_tjoin(bench, options.trees, options.tjoin)
            print()
        if "scaling" in options.cases:
            scaling(bench, options.trees, options.checked)
            print()
        if "top-k" in options.cases:
            top_k(bench, options.top_k_trees)
