"""Corpora with copies, far neighbours or skewed sizes: each job beside its plain route.

Times are of whole commands on all cores. A job is also set beside another checkout and TJoin, if
they are named and it has no plainer route, and its rows must be the same there.
"""

import argparse
import random
import re
import shutil
import sys
import sysconfig
import tempfile
import warnings
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import ted_dask as td
from benchmarks import generators, shapes
from benchmarks.harness import (
    add_cases,
    agreeing_in_turns,
    command,
    duration,
    header,
    in_turns,
    row,
    timed,
)
from benchmarks.inputs import Inputs, add_data_option, deep_trees
from ted_dask.engines.plan import many_pairs

_UNITS = {"ms": 1e-3, "s": 1, "min": 60, "h": 3600}
_ENOUGH_SECONDS = 45


def random_tree(rng: random.Random, nodes: int) -> str:
    """Each node is a child of one on the path to the node before it."""
    text, depth = [], 0
    for _ in range(nodes):
        closed = rng.randrange(min(depth, 3)) if depth else 0
        text.append("}" * closed + "{" + rng.choice("abcd"))
        depth += 1 - closed
    return "".join(text) + "}" * depth


class Corpora:
    """Each is written to `folder` when it is first needed."""

    def __init__(self, inputs: Inputs, functions: Path | None, folder: Path) -> None:
        self._real, self._functions, self._folder = inputs.real_folder, functions, folder

    def _written(self, name: str, lines: Iterable[object]) -> Path:
        (path := self._folder / name).write_text("".join(f"{x}\n" for x in lines), "utf-8")
        return path

    @cached_property
    def rna(self) -> Path:
        if self._real:
            return self._real / "rna" / "bprna1m.dbn.xz"
        rng, made = random.Random(1), list(islice(generators.structures(), 20_000))
        copies = (made[int(len(made) ** rng.random()) - 1] for _ in range(30_000))
        return self._written("copies.dbn", [*made, *copies])

    @cached_property
    def structures(self) -> list[str]:
        marks = {"{U}": ".", "{P": "(", "}": ")"}
        texts = (str(tree)[2:-1] for tree in td.read(self.rna))
        return [re.sub(r"\{U\}|\{P|\}", lambda mark: marks[mark[0]], text) for text in texts]

    @cached_property
    def distinct(self) -> Path:
        return self._written("distinct.dbn", dict.fromkeys(self.structures))

    @cached_property
    def files(self) -> Path:
        """As bpRNA gives them out, with a made-up sequence."""
        (self._folder / "files").mkdir()
        for number, structure in enumerate(self.structures):
            facts = f"#Name: rna{number}", f"#Length: {len(structure)}", "#PageNumber: 1"
            self._written(f"files/{number}.dbn", [*facts, "A" * len(structure), structure])
        return self._folder / "files"

    @cached_property
    def parses(self) -> Path:
        if self._real:
            return self._real / "parses" / "sst.sexp"
        rng = random.Random(2)
        return self._written("parses.bracket", (generators.module(rng, 40) for _ in range(3000)))

    @cached_property
    def functions(self) -> Path:
        if self._functions:
            return self._functions
        files = sorted(Path(sysconfig.get_path("stdlib")).rglob("*.py"))
        own = [file for file in files if "site-packages" not in file.parts]
        return self._written("functions.bracket", td.read(own, record="function", on_error="skip"))

    @cached_property
    def tenth(self) -> Path:
        return self._written("tenth.bracket", self.functions.read_text("utf-8").split("\n")[::10])

    def tiny(self, count: int, giant: int = 0) -> Path:
        rng = random.Random(3)
        sizes = [rng.randint(4, 12) for _ in range(count)] + [giant] * bool(giant)
        return self._written(f"tiny{count}-{giant}.bracket", (random_tree(rng, n) for n in sizes))


class Bench:
    def __init__(self, options: argparse.Namespace, folder: Path) -> None:
        self.corpora = Corpora(options.inputs, options.functions, folder)
        self._other, self._tjoin, self._out = options.other, options.tjoin, folder / "out"

    def _run(self, *words: object, checkout: Path | None = None) -> float:
        shutil.rmtree(self._out, ignore_errors=True)
        prefix = ["env", f"PYTHONPATH={checkout.resolve()}"] if checkout else []
        return command(*prefix, "ted-dask", *words, "-o", self._out).seconds

    def warm_up(self) -> None:
        """Fills the kernel caches."""
        small = self.corpora.tiny(3000, 300)
        for checkout in {None, self._other}:
            for flags in ([], ["--top-k", 2], ["--max-distance", 2]):
                self._run("pairs", small, *flags, checkout=checkout)

    def _rows(self) -> tuple[int, int]:
        """How many, and a checksum that does not depend on their order."""
        count = checksum = 0
        for file in (self._out / "pairs").iterdir():
            left, right, distance = (c.to_numpy() for c in pq.read_table(file).columns)
            count += len(left)
            checksum += int(np.sum((left * 7919 + right) % 65_521 * (distance + 1)))
        return count, checksum

    def _planned(self, *words: object) -> float:
        shutil.rmtree(self._out, ignore_errors=True)
        plan = command("ted-dask", *words, "-o", self._out, "--dry-run").stdout
        amounts = re.findall(r"([\d.]+) (ms|s|min|h)\b", re.search(r"(?m)^time.*", plan)[0])
        return sum(float(amount) * _UNITS[unit] for amount, unit in amounts)

    def job(self, title: str, job: list[object], beside: str, plain: list[object] | None) -> None:
        """With no `plain` job, `beside` is `other` or `TJoin`."""
        planned, found = self._planned("pairs", *job), []

        def whole(checkout: Path | None = None) -> float:
            seconds = self._run("pairs", *job, checkout=checkout)
            found.extend([self._rows()] if checkout or not found else [])
            return seconds

        runs = [whole]
        if plain:
            runs.append(partial(self._run, "pairs", *plain))
        elif beside == "TJoin" and self._tjoin:
            runs.append(lambda: command(self._tjoin, job[0], job[-1]).seconds)
        elif beside == "other" and self._other:
            runs.append(partial(whole, self._other))
        (seconds, *theirs), rows = in_turns(*runs, enough=_ENOUGH_SECONDS, most=3), found[0]
        if len(set(found)) > 1:
            sys.exit(f"{title}: the other checkout has other rows")
        row(
            title,
            f"{rows[0]:,}",
            *map(duration, (planned, seconds)),
            *_beside(beside, seconds, theirs),
        )

    def small_files(self) -> None:
        files = self.corpora.files
        checkouts = [None, self._other] if self._other else [None]
        runs = (partial(self._run, "ingest", files, checkout=checkout) for checkout in checkouts)
        seconds, *theirs = in_turns(*runs, enough=2 * _ENOUGH_SECONDS, most=3)
        title = f"ingest {len(self.corpora.structures):,} files"
        row(title, "", "", duration(seconds), *_beside("other", seconds, theirs))


def _beside(name: str, seconds: float, theirs: list[float]) -> list[str]:
    return [name, duration(theirs[0]), f"{theirs[0] / seconds:.2f}x"] if theirs else ["", "", ""]


def skewed_tile() -> None:
    """In this process: a deep tree against small ones, as a matrix and pair by pair."""
    rng, deep = random.Random(4), td.parse(shapes.zigzag(20_000, 1))
    small = [td.parse(random_tree(rng, 8)) for _ in range(20)]
    td.cdist([deep], small[:2]), td.distance(deep, small[0])
    seconds, matrix = timed(lambda: td.cdist([deep], small))
    theirs, distances = timed(lambda: [td.distance(deep, tree) for tree in small])
    if matrix.tolist() != [distances]:
        sys.exit("cdist and distance disagree")
    title = "`cdist`, a zigzag of 20,000 and 20 trees of 8"
    row(title, 20, "", duration(seconds), *_beside("`distance`", seconds, [theirs]))


def deep_list(nodes: int) -> None:
    """In this process: deep trees row by row, as `--paired` computes them, and in a loop."""
    left, right = (td.read(deep_trees("caterpillar", nodes, range(n, n + 16))) for n in (0, 16))
    calls = (
        lambda: tuple(many_pairs.row_by_row(left, right, td.Costs()).tolist()),
        lambda: tuple(map(td.distance, left, right)),
    )
    seconds, *theirs = agreeing_in_turns("row by row", calls, enough=10)
    title = f"row by row, caterpillars of {nodes}"
    row(title, len(left), "", duration(seconds), *_beside("`distance`", seconds, theirs))


def cases(bench: Bench) -> dict[str, Callable[[], None]]:
    made = bench.corpora

    def over_all_pairs(title: str, corpus: Path, *flags: object) -> None:
        bench.job(title, [corpus, *flags], "all pairs", [corpus])

    def rna(title: str, *flags: object) -> None:
        bench.job(f"distinct RNA, {title}", [made.distinct, *flags], "other", None)

    near = "--max-distance", 2
    return {
        "copies": lambda: bench.job(
            "RNA with copies, within 2", [made.rna, *near], "distinct trees", [made.distinct, *near]
        ),
        "parses": lambda: over_all_pairs("parses, top 5", made.parses, "--top-k", 5),
        "tenth": lambda: over_all_pairs(
            "a tenth of the functions, top 5", made.tenth, "--top-k", 5
        ),
        "tiny": lambda: over_all_pairs("tiny trees, top 5", made.tiny(12_000), "--top-k", 5),
        "tiny-many": lambda: over_all_pairs(
            "tiny trees, top 1,000", made.tiny(12_000), "--top-k", 1000
        ),
        "tiny-wide": lambda: over_all_pairs(
            "tiny trees, within 8", made.tiny(12_000), "--max-distance", 8
        ),
        "giant": lambda: bench.job(
            "tiny trees and a giant, within 2",
            [made.tiny(10_000, 200_000), *near],
            "no giant",
            [made.tiny(10_000), *near],
        ),
        "zigzag": skewed_tile,
        "paired-250": partial(deep_list, 250),
        "paired-500": partial(deep_list, 500),
        "rna-top": lambda: rna("top 5", "--top-k", 5),
        "rna-10": lambda: rna("within 10", "--max-distance", 10),
        "rna-25": lambda: rna("within 25", "--max-distance", 25),
        "functions": lambda: bench.job(
            "functions, within 5", [made.functions, "--max-distance", 5], "TJoin", None
        ),
        "files": bench.small_files,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    unset = argparse.Namespace(inputs=Inputs(), functions=None, other=None, tjoin=None)
    add_cases(parser, cases(Bench(unset, Path())))
    parser.add_argument("--other", type=Path, metavar="CHECKOUT")
    parser.add_argument("--tjoin", metavar="PATH", help="as for the topic `joins`")
    parser.add_argument(
        "--functions", type=Path, metavar="FILE", help="bracket trees; by default this Python's own"
    )
    add_data_option(parser)
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # the notes on the inputs
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(options, Path(folder))
        bench.warm_up()
        header(["Job", "Rows", "Dry run", "Time", "Beside", "Its time", "Ratio"])
        for name in options.cases:
            cases(bench)[name]()
