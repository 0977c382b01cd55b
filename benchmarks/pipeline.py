"""Whole commands: the rate of a dense run, the cost of growth, a dry run and `--help`.

python -m benchmarks pipeline TREES_FILE [--trees 10000]

TREES_FILE has one tree a line. The dense run takes its first lines, and the dry run all of them.
"""

import argparse
import itertools
import tempfile
from pathlib import Path

import ted_dask as td
from benchmarks import harness
from ted_dask.engines import direct
from ted_dask.model.memory import size
from ted_dask.pipeline.runtime.cluster import usable_cores
from ted_dask.store.result import Result

KERNEL_TREES = 1250


def command(*words):
    """The seconds that the command takes, and the peak memory of its largest process."""
    return harness.command("ted-dask", *words)[:2]


def kernel_rate(trees):
    """Pairs a second on one core, over an even sample of the trees."""
    sample = trees[:: max(len(trees) // KERNEL_TREES, 1)]
    direct.within(sample[:100], td.Costs())
    seconds, _ = harness.timed(lambda: direct.within(sample, td.Costs()))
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
    print(f"kernel on one core: {kernel:,.0f} pairs/s")
    print(f"{result.rows:,} pairs on {cores} cores: {seconds:.1f} s, largest process {size(peak)}")
    print(f"  {size(sum(part.bytes for part in result.parts()))} in {len(result.parts())} parts")
    for what, pairs in (("stored", result.rows), ("computed", computed)):
        share = pairs / seconds / (cores * kernel)
        print(f"  {pairs:,} pairs {what}: {share:.0%} of {cores} x the kernel's rate")
    print(f"the same command again: {command('pairs', inbox, '-o', out)[0]:.2f} s")

    (inbox / "second.txt").write_text("".join(lines[count:]))
    growth = command("pairs", inbox, "-o", out)[0]
    print(f"adding 1%: {growth:.1f} s, {growth / seconds:.1%} of the first run")
    print(
        f"  {(growth - start_up) / (seconds - start_up):.1%} without {start_up:.1f} s of start-up"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source", type=Path, metavar="TREES_FILE")
    parser.add_argument("--trees", type=int, default=10_000, help="of the dense run; 0 skips it")
    arguments = parser.parse_args()
    print(f"--help: {min(command('--help')[0] for _ in range(5)):.2f} s")
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        if arguments.trees:
            dense_run(arguments.source, arguments.trees, folder)
        seconds, peak = command("pairs", arguments.source, "-o", folder / "plan", "--dry-run")
        print(f"dry run on all of {arguments.source.name}: {seconds:.1f} s, {size(peak)}")
