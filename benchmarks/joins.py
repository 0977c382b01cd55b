"""Threshold joins and top-k as whole commands, reading included, on generated corpora.

`--tjoin PATH` names an executable around TJoin (DatabaseGroup/tree-similarity). It is called as
`PATH FILE LIMIT` with one bracket tree a line, and prints the number of pairs. It has to sort the
trees by size first: TJoin misses pairs in any other order.
"""

import argparse
import contextlib
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np
import psutil
import pyarrow.parquet as pq

import ted_dask as td
from benchmarks.harness import SHARED, Finished, command, duration, header, row
from ted_dask.engines import direct
from ted_dask.model.costs import UNIT

BESIDE_TJOIN = [
    ("rna", 10_000, 2),
    ("rna", 10_000, 5),
    ("records", 100_000, 2),
    ("records", 100_000, 5),
    ("records", 1_000_000, 2),
]
CASES = ["tjoin", "scaling", "top-k"]


class Bench:
    def __init__(self, corpora: Path, scratch: Path) -> None:
        self.corpora, self.scratch, self.out = corpora, scratch, scratch / "out"

    def corpus(self, kind: str, count: int) -> Path:
        path = self.corpora / f"{kind}{count}.{'txt' if kind == 'rna' else 'bracket'}"
        if not path.exists():
            with path.open("w") as file:
                maker = [sys.executable, SHARED / "tools/make_corpus.py", kind, str(count)]
                subprocess.run(maker, stdout=file, check=True)
        return path

    def pairs(self, *arguments: object) -> Finished:
        """A run into an empty folder. Its memory is that of all its processes together."""
        shutil.rmtree(self.out, ignore_errors=True)
        ended, totals = threading.Event(), [0]

        def watch() -> None:
            while not ended.wait(0.2):
                with contextlib.suppress(psutil.Error):
                    processes = psutil.Process().children(recursive=True)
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


def beside_tjoin(bench: Bench, tjoin: str | None) -> None:
    theirs = ["TJoin's pairs", "Time", "Memory", "Ratio"] if tjoin else []
    header(["Corpus", "Limit", "Pairs", "Time", "Memory", *theirs])
    for kind, count, limit in BESIDE_TJOIN:
        source = bench.corpus(kind, count)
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


def scaling(bench: Bench, checked: int) -> None:
    header(["Corpus", "Limit", "Input", "Pairs", "Time", "Memory"])
    for kind in ("records", "rna"):
        for count in (100_000, 1_000_000):
            source = bench.corpus(kind, count)
            run = bench.pairs(source, "--max-distance", 2)
            size, found = f"{source.stat().st_size / 1e6:,.0f} MB", f"{bench.count():,}"
            row(f"{kind} {count}", 2, size, found, duration(run.seconds), megabytes(run))
    if checked:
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


def top_k(bench: Bench, dense: bool) -> None:
    source = bench.corpus("rna", 20_000)
    header(["Run on rna 20000", "Rows", "Time", "Memory", "Ratio"])
    nearest = bench.pairs(source, "--top-k", 10)
    row("top 10", f"{bench.count():,}", duration(nearest.seconds), megabytes(nearest), "")
    if not dense:
        return
    left, right, distances = bench.columns()
    run = bench.pairs(source)
    ratio = f"{run.seconds / nearest.seconds:.1f}x"
    row("dense", f"{bench.count():,}", duration(run.seconds), megabytes(run), ratio)
    matrix = np.full((20_000, 20_000), np.iinfo(np.int16).max, np.int16)
    for file in (bench.out / "pairs").iterdir():
        i, j, values = (column.to_numpy() for column in pq.read_table(file).columns)
        matrix[i, j] = matrix[j, i] = values
    best = np.array([np.argsort(line, kind="stable")[:10] for line in matrix])
    order = np.lexsort((right, distances, left))
    if (right[order] != best.ravel()).any() or (matrix[left, right] != distances).any():
        sys.exit("the top 10 differ from the dense result's")
    within = [int((matrix[:10_000, :10_000] <= limit).sum()) // 2 for limit in (2, 5)]
    print(f"\nThe top 10 equal the dense result's. Pairs of rna 10000 within 2 and 5: {within}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help=f"any of {', '.join(CASES)}")
    parser.add_argument("--tjoin", metavar="PATH")
    parser.add_argument("--corpora", type=Path, help="a folder that keeps the generated corpora")
    parser.add_argument("--checked", type=int, default=20, help="trees to check by a full scan")
    parser.add_argument("--dense", action="store_true", help="also run top-k's dense baseline")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no case {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(options.corpora or Path(scratch), Path(scratch))
        # Fills the kernel cache.
        bench.pairs(bench.corpus("rna", 10_000), "--max-distance", 8)
        bench.pairs(bench.corpus("records", 100_000), "--max-distance", 1)
        if "tjoin" in options.cases:
            beside_tjoin(bench, options.tjoin)
        if "scaling" in options.cases:
            scaling(bench, options.checked)
        if "top-k" in options.cases:
            top_k(bench, options.dense)
