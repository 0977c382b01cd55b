"""Text costs and the kinds of RNA tree, each beside the plain way or a peer. About 2 minutes.

Times are CPU seconds on one core, with the kernels loaded. The join is a whole command, by the
clock.
"""

import argparse
import random
import shutil
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import combinations, starmap
from pathlib import Path
from typing import Any

import numpy as np
from rapidfuzz.distance import Levenshtein

import ted_dask as td
from benchmarks.harness import add_cases, command, duration, header, on_one_core, row
from benchmarks.inputs import corpus


def cpu_timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    least = np.inf
    for _ in range(repeats):
        start = time.process_time()
        result = function()
        least = min(least, time.process_time() - start)
    return least, result


def compared(name: str, ours: float, other: str, theirs: float) -> None:
    row(name, duration(ours), other, duration(theirs), f"{theirs / ours:,.1f}x")


def dense(options: argparse.Namespace) -> None:
    file = options.data / "xml/uniprot.xml"
    trees = td.read(file, record="entry")[: options.entries]
    td.pdist(trees[:24], "text")
    ours, found = cpu_timed(lambda: td.pdist(trees, "text"), repeats=2)
    by_function = td.Costs(rename=Levenshtein.normalized_distance)
    theirs, expected = cpu_timed(lambda: td.pdist(trees, by_function))
    assert np.allclose(found, expected, rtol=1e-9)
    compared(f"all pairs of {len(trees)} uniprot entries", ours, "a RapidFuzz function", theirs)


def misspelt_records(file: Path, count: int) -> list[td.Tree]:
    """Records of dblp with their values shuffled: far more alike than generated ones."""
    rng, records = random.Random(1), list(td.read(file, record="*"))
    values: dict[str, list[str]] = {}
    for tree in records:
        for node in np.flatnonzero(tree.sizes == 1):
            values.setdefault(tree.labels[node - 1], []).append(tree.labels[node])

    def value(field: str) -> str:
        text = rng.choice(values[field])
        at = rng.randrange(len(text) + 1)
        return text[:at] + rng.choice("aeinrst") + text[at:] if rng.random() < 0.2 else text

    return [
        td.Tree(
            [value(t.labels[i - 1]) if t.sizes[i] == 1 else x for i, x in enumerate(t.labels)],
            t.sizes,
        )
        for t in rng.choices(records, k=count)
    ]


def join(options: argparse.Namespace) -> None:
    """All pairs would take many minutes, so their time is scaled up from the first 1,000 trees."""
    with tempfile.TemporaryDirectory() as scratch:
        out, alike = Path(scratch, "out"), Path(scratch, "alike.bracket")
        records = misspelt_records(options.data / "xml/dblp.xml", 20_000)
        alike.write_text("".join(f"{t}\n" for t in records), encoding="utf-8")
        for name, file in (("generated", corpus("records", 20_000)), ("shuffled dblp", alike)):
            trees, seconds = td.read(file), []
            sample, _ = cpu_timed(partial(td.pdist, trees[:1000], "text"), repeats=2)
            for _ in range(2):
                shutil.rmtree(out, ignore_errors=True)
                words = "pairs", file, "-o", out, "--costs", "text", "--max-distance", 1
                seconds.append(command("ted-dask", *words).seconds)
            every = sample * len(trees) * (len(trees) - 1) / (1000 * 999)
            compared(f"20,000 {name} records within 1", min(seconds), "all pairs, scaled", every)


def rna(options: argparse.Namespace) -> None:
    """Both have their trees made beforehand. ViennaRNA gets a sample of the pairs."""
    import RNA

    file = options.data / "rna/predted.txt"
    structures, rng = file.read_text().split(), random.Random(1)
    pairs = list(combinations(range(len(structures)), 2))
    kinds = {
        "full": RNA.expand_Full,
        "hit": RNA.b2HIT,
        "coarse": lambda structure: RNA.expand_Shapiro(RNA.b2C(structure)),
        "weighted": RNA.b2Shapiro,
    }

    def by_vienna(sample: list[tuple[Any, Any]]) -> list[float]:
        return list(starmap(RNA.tree_edit_distance, sample))

    for kind, written in kinds.items():
        trees = [RNA.make_tree(written(structure)) for structure in structures]
        some = rng.sample(range(len(pairs)), 1000 if kind == "full" else 10_000)
        sample = [(trees[pairs[at][0]], trees[pairs[at][1]]) for at in some]
        batch = td.read(file, rna_tree=kind)
        for matrix, costs in enumerate(["rnadistance", "shapiro"][: 1 + (kind != "full")]):
            RNA.cvar.cost_matrix = matrix
            ours, found = cpu_timed(partial(td.pdist, batch, costs), repeats=2)
            theirs, expected = cpu_timed(partial(by_vienna, sample), repeats=2)
            assert found[some].tolist() == expected
            name = f"a pair of {len(structures):,} {kind} trees, {costs}"
            compared(name, ours / len(pairs), "ViennaRNA", theirs / len(some))


CASES = {"dense": dense, "join": join, "rna": rna}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_cases(parser, CASES)
    parser.add_argument("--data", type=Path, metavar="FOLDER", required=True, help="real inputs")
    parser.add_argument("--entries", type=int, default=60, help="of uniprot.xml, up to 250")
    options = parser.parse_args()
    on_one_core()
    header(["Work", "Time", "Beside", "Its time", "Ratio"])
    for case in options.cases:
        CASES[case](options)
