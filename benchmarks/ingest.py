"""`ted-dask ingest` on one core: nodes a second, and how time and memory grow with the input.

Each input is a file repeated to size, but for `records`, which is generated at full size so that
most of its labels differ. Times are of whole commands, with start-up and the writing of Parquet.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks import harness
from benchmarks.inputs import Inputs, add_data_option, corpus, repeated
from ted_dask.store.corpus import open_manifest
from ted_dask.store.folder import Folder

# The file to repeat, and for XML its records.
CASES = {
    "bracket": ("entries.bracket", None),
    "records": (None, None),
    "dot-bracket": ("structures.txt", None),
    "fasta": ("structures.fasta", None),
    "xml-entries": ("entries.xml", "entry"),
    "xml-articles": ("articles.xml", "*"),
}
RECORDS_IN_A_MEGABYTE = 7000

ITERPARSE = """
import sys
from lxml import etree
for _, element in etree.iterparse(sys.argv[1], load_dtd=True, resolve_entities=True):
    element.clear()
"""


def _measure(inputs: Inputs, folder: Path, case: str, megabytes: float) -> list[object]:
    (name, record), out = CASES[case], folder / "corpus"
    if name is None:
        shown, path = "records", corpus("records", int(megabytes * RECORDS_IN_A_MEGABYTE))
    else:
        shown, path = inputs(name).name, repeated(inputs(name), megabytes, folder)
    flags = ["--record", record] if record else []
    seconds, peak, _ = harness.command("ted-dask", "ingest", path, "-o", out, *flags)
    nodes = sum(part.nodes for part in open_manifest(Folder.at(out)).parts)
    shutil.rmtree(out)
    peer = ""
    if record:
        peer = f"{harness.command(sys.executable, '-c', ITERPARSE, path).seconds / seconds:.2f}x"
    speed = [f"{seconds:.2f}", f"{nodes / seconds / 1e6:.1f}"]
    return [shown, round(path.stat().st_size / 1e6), *speed, round(peak / 1e6), peer]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    harness.add_cases(parser, CASES)
    add_data_option(parser)
    parser.add_argument("--megabytes", type=float, nargs="+", default=[15, 150])
    options = parser.parse_args()
    harness.on_one_core()
    harness.header(["Input", "MB", "Seconds", "Million nodes/s", "Peak MB", "iterparse / ours"])
    for case in options.cases:
        with tempfile.TemporaryDirectory() as scratch:
            _measure(options.inputs, Path(scratch), case, 1)  # fills the kernel cache
            for megabytes in options.megabytes:
                harness.row(*_measure(options.inputs, Path(scratch), case, megabytes))
