"""Whole commands: the rate of a dense run, the cost of growth, and a dry run.

The dense run takes the first trees of a file, and the dry run all of them.
"""

import argparse
import itertools
import tempfile
from pathlib import Path

import ted_dask as td
from benchmarks import harness
from benchmarks.harness import duration, row
from benchmarks.inputs import corpus
from ted_dask.engines import direct
from ted_dask.model.memory import size
from ted_dask.runtime.cluster import usable_cores
from ted_dask.store.result import Result

KERNEL_TREES = 1250


def command(*words):
    """The seconds that the command takes, and the peak memory of its largest process."""
    return harness.command("ted-dask", *words)[:2]


def kernel_rate(trees):
    """Pairs a second on one core, over an even sample of the trees."""
    sample = trees[:: max(len(trees) // KERNEL_TREES, 1)]
    direct.square(sample[:100], td.Costs())
    seconds, _ = harness.timed(lambda: direct.square(sample, td.Costs()))
    return len(sample) * (len(sample) - 1) / 2 / seconds


def dense_run(source, count, folder):
    inbox, out = folder / "inbox", folder / "out"
    inbox.mkdir()
    with source.open() as file:
        lines = list(itertools.islice(file, count + count // 100))
    (folder / "few.txt").write_text("".join(lines[:3]))
    (inbox / "first.txt").write_text("".join(lines[:count]))
    trees = td.read(inbox)
    kernel = kernel_rate(trees)
    start_up = min(command("pairs", folder / "few.txt", "-o", folder / name)[0] for name in "ab")

    seconds, peak = command("pairs", inbox, "-o", out)
    kernel = max(kernel, kernel_rate(trees))
    result, cores = Result.open(out), usable_cores()
    computed = result.counts["distances computed"]
    share = computed / seconds / (cores * kernel)
    stored = sum(part.bytes for part in result.parts())
    row("The kernel on one core", f"{kernel:,.0f} pairs/s")
    row(f"`pairs` on {cores} cores, {result.rows:,} pairs", duration(seconds))
    row(f"Its computed pairs, against {cores} x the kernel's rate", f"{share:.0%}")
    row("Its largest process", size(peak))
    row("Its output", f"{size(stored)}, {stored / result.rows:.1f} bytes a pair")
    row("The same command again", duration(command("pairs", inbox, "-o", out)[0]))

    (inbox / "second.txt").write_text("".join(lines[count:]))
    growth = command("pairs", inbox, "-o", out)[0]
    net = (growth - start_up) / (seconds - start_up)
    shares = f"{growth / seconds:.1%} of the first run, or {net:.1%} without start-up"
    row("Adding 1% more trees", f"{duration(growth)}: {shares}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "source", type=Path, nargs="?", help="one tree a line; by default a million structures"
    )
    parser.add_argument("--trees", type=int, default=10_000, help="of the dense run; 0 skips it")
    arguments = parser.parse_args()
    source = arguments.source or corpus("rna", 1_000_000)
    harness.header(["Measure", "Figure"])
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        if arguments.trees:
            dense_run(source, arguments.trees, folder)
        seconds, peak = command("pairs", source, "-o", folder / "plan", "--dry-run")
        row(f"`pairs --dry-run` on {source.name}", f"{duration(seconds)}, {size(peak)}")
