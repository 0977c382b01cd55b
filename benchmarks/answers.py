"""Groups, look-ups and limits on a score, on an RNA corpus with many copies.

Groups and scores are whole commands on all cores. Look-ups are calls on one core.
"""

import argparse
import random
import statistics
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import ted_dask as td
from benchmarks.corpora import Corpora
from benchmarks.harness import add_cases, command, duration, header, row, timed
from benchmarks.inputs import add_data_option

QUERIES = 101


def _pairs(corpus: Path, out: Path, *flags: object) -> float:
    return command("ted-dask", "pairs", corpus, "-o", out, "--overwrite", *flags).seconds


def _beside(work: str, seconds: float, other: str, theirs: float) -> None:
    row(work, duration(seconds), other, duration(theirs), f"{theirs / seconds:,.2f}x")


def groups(corpora: Corpora, out: Path) -> None:
    """The best of three runs, of which the first also fills the kernel cache."""

    def from_file() -> float:
        joining = _pairs(corpora.rna, out, "--max-distance", 2, "--distinct")
        return joining + command("ted-dask", "groups", out, out / "groups.csv").seconds

    runs = [(from_file(), _pairs(corpora.distinct, out, "--max-distance", 2)) for _ in range(3)]
    ours, join = map(min, zip(*runs, strict=True))
    _beside("from the file to groups within 2", ours, "the join of the distinct trees", join)


def copies(corpora: Corpora, out: Path) -> None:
    joining = _pairs(corpora.rna, out, "--max-distance", 2)
    rows = sum(pq.read_metadata(file).num_rows for file in (out / "pairs").iterdir())
    for method in "linked", "leader":
        done = command("ted-dask", "groups", out, out / "groups.csv", "--method", method)
        work = f"{method} groups of {rows:,} pairs, in {done.peak_bytes / 1e6:.0f} MB"
        _beside(work, done.seconds, "their join", joining)


def look_ups(corpora: Corpora, _: Path) -> None:
    trees = td.read(corpora.rna)
    queries = sorted(random.Random(0).sample(trees, QUERIES), key=len)
    td.Index(trees[:1000]).nearest(queries[0], 10)
    td.cdist(queries[:1], trees[:1000])
    building, index = timed(partial(td.Index, trees))
    seconds = [timed(partial(index.nearest, query, 10))[0] for query in queries]
    # The time of `cdist` follows the query's size, so the median query stands for all.
    middle = queries[QUERIES // 2]
    plain, distances = timed(partial(td.cdist, [middle], trees))
    nearest = np.argsort(distances[0], kind="stable")[:10].tolist()
    assert [hit.row for hit in index.nearest(middle, 10)] == nearest
    figures = {"the median": statistics.median(seconds), "the slowest": max(seconds)}
    for name, taken in figures.items():
        _beside(f"top 10, {name} of {QUERIES} queries", taken, "`cdist`, median query", plain)
    _beside("building the index", building, "`cdist`, median query", plain)


def scores(corpora: Corpora, out: Path) -> None:
    limits = ["--normalize", "cost", "--max-normalized", 0.02], ["--max-distance", 25]
    few = out.with_name("few.dbn")  # to fill the kernel cache
    few.write_text("\n".join(list(dict.fromkeys(corpora.structures))[::20]), "utf-8")
    for flags in limits:
        _pairs(few, out, *flags)
    scored, within = (_pairs(corpora.distinct, out, *flags) for flags in limits)
    _beside("distinct trees, `cost` at most 0.02", scored, "within 25", within)


def main() -> None:
    cases = {"groups": groups, "look-ups": look_ups, "copies": copies, "scores": scores}
    parser = argparse.ArgumentParser(description=__doc__)
    add_cases(parser, cases)
    add_data_option(parser)
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # the notes on the inputs
    with tempfile.TemporaryDirectory() as folder:
        corpora = Corpora(options.inputs, None, Path(folder))
        header(["Work", "Time", "Beside", "Its time", "Ratio"])
        for name in options.cases:
            cases[name](corpora, Path(folder, "out"))
