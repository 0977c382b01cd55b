"""What `compare` runs: the ground of every other topic, through the public API and commands."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.inputs import VERSIONS, Inputs, corpus, deep_pair, deep_trees, repeated


class Workload(NamedTuple):
    kind: str  # the function of `contender.py` that takes the arguments
    arguments: dict[str, Any]
    one_core: bool


def call(function: str, *files: Path, **options: Any) -> Workload:
    arguments = {"function": function, "files": [*map(str, files)], **options}
    return Workload("call", arguments, one_core=not options.keys() & {"workers", "threads"})


def command(*words: object, whole: bool = False) -> Workload:
    """Unless it is `whole`, start-up is left out, which would hide a change in the work itself."""
    return Workload("command", {"words": [*map(str, words)], "whole": whole}, one_core=False)


def workloads(inputs: Inputs, scratch: Path) -> dict[str, Callable[[], Workload]]:
    """Each is a function, so that only the inputs of the chosen ones are made."""

    def versions(name: str) -> list[Path]:
        return [*map(inputs, VERSIONS[name])]

    def deep(shape: str, *nodes: int, **options: Any) -> Workload:
        return call("distance", deep_pair(shape, *nodes), **options)

    def pairs(kind: str, count: int, *flags: object, whole: bool = False) -> Workload:
        return command("pairs", corpus(kind, count), "-o", "out", *flags, whole=whole)

    def ingest(name: str, *flags: str) -> Workload:
        return command("ingest", repeated(inputs(name), 8, scratch), "-o", "out", *flags)

    def paired(shape: str, nodes: int) -> Workload:
        left, right = (deep_trees(shape, nodes, range(start, start + 8)) for start in (0, 8))
        return command("pairs", left, "--against", right, "--paired", "-o", "out")

    small = ["{a{b{d}{e}}{c{f}}}", "{a{c{d}{f}}{g}}"]
    rna = "structures.txt"
    return {
        "pdist-rna": lambda: call("pdist", inputs(rna), count=150),
        "pdist-rnadistance": lambda: call("pdist", inputs(rna), count=150, costs="rnadistance"),
        "pdist-entries": lambda: call("pdist", inputs("entries.bracket"), count=24),
        "pdist-syntax": lambda: call("pdist", inputs("syntax.bracket"), count=24),
        "pdist-volumes": lambda: call("pdist", inputs("volumes.bracket"), count=32),
        "pair-small": lambda: call("distance", literals=small, repeats=50),
        "pair-small-threads": lambda: call("distance", literals=small, repeats=50, threads=2),
        "pair-entries": lambda: call("distance", inputs("entries6000.bracket")),
        "pair-syntax": lambda: call("distance", inputs("syntax6000.bracket")),
        "deep-zigzag": lambda: deep("zigzag", 1000),
        "deep-caterpillar": lambda: deep("caterpillar", 1000),
        "deep-weighted": lambda: deep("caterpillar", 1000, costs="weighted"),
        "deep-weighted-4000-500": lambda: deep("caterpillar", 4000, 500, costs="weighted"),
        "deep-4000": lambda: deep("caterpillar", 4000),
        "subtrees-shallow": lambda: call("subtree_distances", inputs("syntax6000.bracket")),
        "subtrees-deep": lambda: call("subtree_distances", deep_pair("zigzag", 700)),
        "mapping-shallow": lambda: call("mapping", inputs("entries6000.bracket")),
        "mapping-deep": lambda: call("mapping", deep_pair("zigzag", 700)),
        "versions-one-edit": lambda: command("distance", *versions("one-edit")),
        "versions-revised": lambda: command("distance", *versions("revised")),
        "versions-diff": lambda: command("diff", *versions("revised-more")),
        "versions-large": lambda: call("distance", *versions("large")),
        "threshold-rna": lambda: pairs("rna", 10_000, "--max-distance", 5),
        "threshold-records": lambda: pairs("records", 50_000, "--max-distance", 2),
        "top-k": lambda: pairs("rna", 600, "--top-k", 10),
        "dense": lambda: pairs("rna", 400),
        "paired-deep": lambda: paired("caterpillar", 500),
        "dry-run": lambda: pairs("rna", 20_000, "--dry-run"),
        "ingest-bracket": lambda: ingest("entries.bracket"),
        "ingest-dot-bracket": lambda: ingest(rna),
        "ingest-xml": lambda: ingest("entries.xml", "--record", "entry"),
        "workers": lambda: deep("caterpillar", 1500, workers=2),
        "start-help": lambda: command("--help", whole=True),
        "start-distance": lambda: command("distance", *small, whole=True),
        "start-pairs": lambda: pairs("rna", 100, whole=True),
    }
