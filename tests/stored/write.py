"""`python -m tests.stored.write` stores the runs of `runs.py`, as this release writes them.

They go to `version<FORMAT>/<RELEASE>/`, where `tests/promises/test_stored.py` finds them. Run it
once for each release, and commit the folder.
"""

import contextlib
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import ted_dask as td
from tests.runs import some_trees, ted_dask, write_trees
from tests.stored import runs


def interrupted(name):
    """Run until one more part is stored, and then stop as Ctrl-C does."""
    replace, stored = os.replace, []

    def replace_one_part(source, target):
        if Path(target).parent.name != "pairs":
            return replace(source, target)
        stored.append(target)
        if stored[0] == target:
            replace(source, target)
        raise KeyboardInterrupt

    with mock.patch("os.replace", replace_one_part), contextlib.suppress(KeyboardInterrupt):
        td.pairs(out=name, **runs.PAIRS[name])


def write_runs():
    trees = some_trees(19, seed=1)
    write_trees(Path("left/1.bracket"), trees[:8])
    write_trees(Path("right/1.bracket"), trees[8:16])
    write_trees(Path("pair.bracket"), sorted(trees, key=len)[-2:])
    Path("costs.toml").write_text(runs.COSTS_FILE)
    assert ted_dask("ingest", "left", "-o", "corpus").exit_code == 0

    write_trees(Path("growing/1.bracket"), trees[:5])
    for name, options in runs.PAIRS.items():
        if options["inputs"] == "growing":
            td.pairs(out=name, **options)
    write_trees(Path("growing/2.bracket"), trees[16:])

    for name, options in runs.PAIRS.items():
        if name in runs.UNFINISHED:
            interrupted(name)
        else:
            td.pairs(out=name, **options)
    for name, text in runs.TABLES.items():
        Path(f"{name}-tables").mkdir()
        Path(f"{name}-tables/1.csv").write_text(text)
        td.pairs(f"{name}-tables", name, keep="kind", **runs.COLUMNS)
    for name, flags in runs.DISTANCES.items():
        assert ted_dask("distance", "pair.bracket", "-o", name, *flags).exit_code == 0
    Path("python.txt").write_text(f"{sys.implementation.cache_tag}\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary).resolve()
        with contextlib.chdir(folder):
            write_runs()
        runs.relocate(folder, folder, runs.HOME)
        version = json.loads((folder / "dense/run.json").read_text())["format_version"]
        shutil.copytree(folder, Path(__file__).parent / f"version{version}" / td.__version__)
