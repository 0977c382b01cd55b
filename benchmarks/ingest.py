"""`ted-dask ingest` on one core: nodes a second, and how time and memory grow with the input.

Each input is a real file repeated to size, but for `records`, which is generated so that most of
its labels differ. Times are of whole commands, start-up and the writing of Parquet included.
"""

import argparse
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import ted_dask as td
from ted_dask.store.corpus import open_manifest
from ted_dask.store.folder import Folder

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

# The file to repeat, and for XML its records and the start of the first.
CASES = {
    "swissprot": ("bracket/swissprot.bracket", None, None),
    "records": (None, None, None),
    "predted": ("rna/predted.txt", None, None),
    "rfam": ("rna/rfam_consensus.fasta", None, None),
    "uniprot": ("xml/uniprot.xml", "entry", b"<entry"),
    "dblp": ("xml/dblp.xml", "*", b"<incollection"),
}

INGEST = "from ted_dask.cli.main import main; main()"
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


def _write(path: Path, data: Path, case: str, size: int) -> None:
    name, _, first = CASES[case]
    with path.open("wb") as file:
        if name is None:
            lines = _records()
            while file.tell() < size:
                file.write(next(lines))
            return
        content = (data / name).read_bytes()
        start, stop = (content.index(first), content.rindex(b"</")) if first else (0, len(content))
        file.write(content[:start])
        while file.tell() < size:
            file.write(content[start:stop])
        file.write(content[stop:])


def _run(script: str, *arguments: object) -> tuple[float, float]:
    """Seconds and peak megabytes of a Python process that is held to one core."""
    core = {min(os.sched_getaffinity(0))}
    # The kernel's own figure for a child would include the memory of this process at the fork.
    peak = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read()))\n"
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", peak + script, *map(str, arguments)],
        capture_output=True,
        text=True,
        preexec_fn=lambda: os.sched_setaffinity(0, core),
    )
    seconds = time.perf_counter() - start
    if done.returncode:
        sys.exit(done.stderr)
    return seconds, int(done.stdout.partition("VmHWM:")[2].split()[0]) / 1024


def _measure(folder: Path, data: Path, case: str, megabytes: float) -> str:
    name, record, _ = CASES[case]
    path, corpus = folder / Path(name or "records.bracket").name, folder / "corpus"
    _write(path, data, case, int(megabytes * 1e6))
    seconds, peak = _run(
        INGEST, "ingest", path, "-o", corpus, *(["--record", record] * bool(record))
    )
    nodes = sum(part.nodes for part in open_manifest(Folder.at(corpus)).parts)
    ratio = f"{seconds / _run(ITERPARSE, path)[0]:.2f}x" if record else ""
    shutil.rmtree(corpus)
    path.unlink()
    speed = f"{seconds:.2f} | {nodes / seconds / 1e6:.1f}"
    return f"| {case} | {megabytes:g} | {nodes:,} | {speed} | {peak:.0f} | {ratio} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CASES], help=f"any of {', '.join(CASES)}")
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of real inputs")
    parser.add_argument("--megabytes", type=float, nargs="+", default=[1, 25, 250])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        shutil.copy(options.data / "xml/dblp.dtd", folder)
        # The three kernels are compiled before any clock starts.
        for case in ("records", "predted", "uniprot"):
            _write(folder / case, options.data, case, 1 << 20)
            td.read(folder / case)
        print("| Input | MB | Nodes | Seconds | Million nodes/s | Peak MB | Time / iterparse |")
        print("|---|---|---|---|---|---|---|")
        for case in options.cases:
            for megabytes in options.megabytes:
                print(_measure(folder, options.data, case, megabytes), flush=True)


if __name__ == "__main__":
    main()
