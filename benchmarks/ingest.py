"""`ted-dask ingest` on one core: nodes a second, and how time and memory grow with the input.

Each input is a real file repeated to size, but for `records`, which is generated so that most of
its labels differ. Times are of whole commands, start-up and the writing of Parquet included.
"""

import argparse
import random
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import harness
from ted_dask.store.corpus import open_manifest
from ted_dask.store.folder import Folder

# The file to repeat, and for XML its records and the start of the first.
CASES = {
    "swissprot": ("bracket/swissprot.bracket", None, None),
    "records": (None, None, None),
    "predted": ("rna/predted.txt", None, None),
    "rfam": ("rna/rfam_consensus.fasta", None, None),
    "uniprot": ("xml/uniprot.xml", "entry", b"<entry"),
    "dblp": ("xml/dblp.xml", "*", b"<incollection"),
}

ITERPARSE = """
import sys
from lxml import etree
for _, element in etree.iterparse(sys.argv[1], load_dtd=True, resolve_entities=True):
    element.clear()
"""


def _records() -> Iterator[bytes]:
    rng = random.Random(1)
    fields = {"author": 200_000, "title": 10**12, "year": 60, "venue": 3000, "url": 10**12}
    while True:
        values = "".join(f"{{{name}{{{rng.randrange(top)}}}}}" for name, top in fields.items())
        yield f"{{article{values}}}\n".encode()


def _write(path: Path, case: str, size: int) -> None:
    name, _, first = CASES[case]
    with path.open("wb") as file:
        if name is None:
            lines = _records()
            while file.tell() < size:
                file.write(next(lines))
            return
        content = harness.data(name).read_bytes()
        start, stop = (content.index(first), content.rindex(b"</")) if first else (0, len(content))
        file.write(content[:start])
        while file.tell() < size:
            file.write(content[start:stop])
        file.write(content[stop:])


def _measure(folder: Path, case: str, megabytes: float) -> list[object]:
    name, record, _ = CASES[case]
    path, corpus = folder / Path(name or "records.bracket").name, folder / "corpus"
    _write(path, case, int(megabytes * 1e6))
    flags = ["--record", record] if record else []
    seconds, peak, _ = harness.command("ted-dask", "ingest", path, "-o", corpus, *flags)
    nodes = sum(part.nodes for part in open_manifest(Folder.at(corpus)).parts)
    peer = ["", ""]
    if record:
        bare = harness.command(sys.executable, "-c", ITERPARSE, path).seconds
        peer = [f"{bare:.2f}", f"{seconds / bare:.2f}"]
    shutil.rmtree(corpus)
    path.unlink()
    speed = [f"{seconds:.2f}", f"{nodes / seconds / 1e6:.1f}"]
    return [case, f"{megabytes:g}", f"{nodes:,}", *speed, round(peak / 1e6), *peer]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CASES], help=f"any of {', '.join(CASES)}")
    parser.add_argument("--megabytes", type=float, nargs="+", default=[1, 25, 250])
    options = parser.parse_args()
    harness.on_one_core()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        shutil.copy(harness.data("xml/dblp.dtd"), folder)
        ours = ["Input", "MB", "Nodes", "Seconds", "Million nodes/s", "Peak MB"]
        harness.header([*ours, "iterparse, s", "Ratio"])
        for case in options.cases:
            _measure(folder, case, 1)  # fills the kernel cache
            for megabytes in options.megabytes:
                harness.row(*_measure(folder, case, megabytes))
