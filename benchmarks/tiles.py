"""A random sample of the tiles that the dense job cuts, here and in another checkout.

The corpus is the distinct trees of bpRNA-1m, or generated structures. Each side of the comparison
is a process of its own, and they take turns on one core. Over 1, this checkout is faster.
"""

import argparse
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import ted_dask as td
from benchmarks.harness import duration, header, on_one_core, row
from benchmarks.inputs import Inputs, add_data_option, corpus
from ted_dask.engines.direct.estimates import tree_work
from ted_dask.engines.plan.tiles import Order, Tile, Tiling
from ted_dask.jobs.dense import TILE_SECONDS, WANTED_TILES
from ted_dask.model.batch import Batch
from ted_dask.model.copies import Copies

# Reads the two sides of a tile, runs a corner of it to load the kernels, and times the whole.
_SIDE = """
import sys, time, zlib
import ted_dask as td
from ted_dask.engines import direct
left, right = map(td.read, sys.argv[1:])
direct.cross(left[:12], right[:12], td.Costs())
start = time.thread_time()
distances = direct.cross(left, right, td.Costs())
print(time.thread_time() - start, zlib.crc32(distances))
"""


def distinct_trees(inputs: Inputs) -> Batch:
    real = inputs.real_folder
    trees = td.read(real / "rna" / "bprna1m.dbn.xz" if real else corpus("rna", 20_000))
    firsts: dict[bytes, int] = {}
    for number in range(len(trees)):
        firsts.setdefault(np.concatenate(trees.forest(number)).tobytes(), number)
    return trees.take([*firsts.values()])


def run_side(checkout: Path, files: list[Path]) -> tuple[float, str]:
    """The seconds for one tile, and a checksum of its distances."""
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    words = [sys.executable, "-P", "-c", _SIDE, *files]
    seconds, checksum = subprocess.check_output(words, env=environment, text=True).split()
    return float(seconds), checksum


def compare(checkouts: list[Path], sides: list[Batch], rounds: int) -> list[float]:
    """Each checkout's best time."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{name}.bracket") for name in ("left", "right")]
        for file, trees in zip(files, sides, strict=True):
            file.write_text("".join(f"{tree}\n" for tree in trees), encoding="utf-8")
        runs = [[run_side(checkout, files) for checkout in checkouts] for _ in range(rounds)]
    if len({checksum for turn in runs for _, checksum in turn}) > 1:
        sys.exit("the checkouts' distances differ")
    return [min(seconds for seconds, _ in side) for side in zip(*runs, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, metavar="OTHER_CHECKOUT")
    parser.add_argument("--tiles", type=int, default=8, help="how many to sample")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=1, help="the best of so many runs counts")
    parser.add_argument(
        "--share",
        type=float,
        default=1,
        help="keep this share of each side's trees: quicker, but there is less to share",
    )
    add_data_option(parser)
    options = parser.parse_args()
    if not (options.other / "ted_dask").is_dir():
        parser.error(f"{options.other} is not a checkout of ted-dask")
    if min(options.tiles, options.rounds) < 1 or not 0 < options.share <= 1:
        parser.error("--tiles and --rounds count from 1, and --share is over 0 and at most 1")
    on_one_core()
    trees = distinct_trees(options.inputs)
    work = tree_work(trees)
    each = Copies.singles(trees.node_counts, work)
    grid = Tiling([Tile("square", each, each, Order.ASCENDING)], WANTED_TILES, TILE_SECONDS)
    tiles = [tile for tile in grid if tile.kind == "cross"]
    checkouts, totals = [Path(__file__).resolve().parent.parent, options.other], np.zeros(3)
    header(["Trees", "Mean nodes", "Estimate", "This", "Other", "Ratio"])
    for tile in random.Random(options.seed).sample(tiles, min(options.tiles, len(tiles))):
        rows = [s.rows[: max(round(len(s) * options.share), 1)] for s in (tile.left, tile.right)]
        sides = [trees.take(chosen) for chosen in rows]
        estimate = work[rows[0]].sum() * work[rows[1]].sum()
        times = estimate, *compare(checkouts, sides, options.rounds)
        totals += times
        counts = " x ".join(str(len(side)) for side in sides)
        nodes = " x ".join(f"{side.node_counts.mean():.0f}" for side in sides)
        row(counts, nodes, *map(duration, times), f"{times[2] / times[1]:.2f}")
    row("all", "", *map(duration, totals), f"{totals[2] / totals[1]:.2f}")
