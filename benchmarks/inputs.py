"""The files that benchmarks read: generated ones, or real ones from the folder after `--data`."""

import argparse
import hashlib
import random
import re
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

import ted_dask as td
from benchmarks import generators, shapes

_HERE = Path(__file__).resolve().parent
_SOURCES = b"".join((_HERE / f"{n}.py").read_bytes() for n in ("generators", "inputs", "shapes"))
# A million trees take a while to make, so they are kept until the code that makes them changes.
GENERATED = _HERE.parent / "build" / "benchmarks" / hashlib.sha256(_SOURCES).hexdigest()[:8]

Lines = Callable[[], Iterable[object]]


def _xml(element: Element) -> str:
    return tostring(element, encoding="unicode")


def _records() -> Iterator[str]:
    for fields in generators.articles():
        values = "".join(f"{{{name}{{{value}}}}}" for name, value in fields)
        yield f"{{article{values}}}"


def _articles_xml() -> Iterator[str]:
    yield "<library>"
    for fields in islice(generators.articles(), 5000):
        values = "".join(f"<{name}>{value}</{name}>" for name, value in fields)
        yield f"<article>{values}</article>"
    yield "</library>"


def _entries_xml() -> list[str]:
    return ["<entries>", *map(_xml, islice(generators.entries(), 250)), "</entries>"]


def _fasta() -> Iterator[str]:
    rng = random.Random(5)
    for number, structure in enumerate(islice(generators.structures(), 4000)):
        yield f">rna{number}\n{''.join(rng.choices('ACGU', k=len(structure)))}\n{structure}"


def _volumes() -> Iterator[str]:
    records = _records()
    return (f"{{volume{''.join(islice(records, 10 + n % 20))}}}" for n in range(70))


def _large_entries() -> list[td.Tree]:
    return [td.parse(generators.entry(random.Random(seed), 6000)) for seed in (1, 2)]


def _large_modules() -> list[str]:
    return [generators.module(random.Random(seed), 6000) for seed in (1, 2)]


def _version(nodes: int, *revisions: int) -> Lines:
    return lambda: [_xml(generators.document(nodes, revisions))]


# Each generated file, the real file that it stands in for, and its lines.
FILES: dict[str, tuple[str, Lines]] = {
    "structures.txt": ("rna/predted.txt", lambda: islice(generators.structures(), 1500)),
    "structures.fasta": ("rna/rfam_consensus.fasta", _fasta),
    "entries.bracket": (
        "bracket/swissprot.bracket",
        lambda: map(td.parse, islice(generators.entries(), 96)),
    ),
    "syntax.bracket": ("bracket/python.bracket", lambda: islice(generators.modules(), 100)),
    "volumes.bracket": ("bracket/dblp.bracket", _volumes),
    "entries6000.bracket": ("bracket/swissprot6000.bracket", _large_entries),
    "syntax6000.bracket": ("bracket/python6000.bracket", _large_modules),
    "entries.xml": ("xml/uniprot.xml", _entries_xml),
    "articles.xml": ("xml/dblp.xml", _articles_xml),
    "registry1.xml": ("xml/cl_2024-02-13.xml.gz", _version(26_000)),
    "registry2.xml": ("xml/cl_2025-08-26.xml.gz", _version(26_000, 1800)),
    "registry3.xml": ("xml/cl_2026-06-24.xml.gz", _version(26_000, 1800, 1400)),
    "registry4.xml": ("xml/cl_2026-07-07.xml.gz", _version(26_000, 1800, 1400, 1)),
    "large-registry1.xml": ("xml/vk_v1.2.153.xml.gz", _version(70_000)),
    "large-registry2.xml": ("xml/vk_v1.2.154.xml.gz", _version(70_000, 1100)),
}
# Two versions of one document.
VERSIONS = {
    "one-edit": ("registry3.xml", "registry4.xml"),
    "revised": ("registry2.xml", "registry3.xml"),
    "revised-more": ("registry1.xml", "registry2.xml"),
    "large": ("large-registry1.xml", "large-registry2.xml"),
}


def _generated(name: str, lines: Lines) -> Path:
    path = GENERATED / name
    if not path.exists():
        GENERATED.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_name(f"{name}.part")
        with unfinished.open("w", encoding="utf-8") as file:
            file.writelines(f"{line}\n" for line in lines())
        unfinished.replace(path)
    return path


def corpus(kind: str, count: int) -> Path:
    """A generated corpus of `rna` structures or of `records`, one tree a line."""
    ending, trees = {"rna": ("txt", generators.structures), "records": ("bracket", _records)}[kind]
    return _generated(f"{kind}{count}.{ending}", lambda: islice(trees(), count))


def deep_pair(shape: str, nodes: int, other: int | None = None) -> Path:
    """Two generated trees of one shape: `caterpillar` or `zigzag`."""
    make = getattr(shapes, shape)
    name = f"{shape}{nodes}{f'-{other}' if other else ''}.bracket"
    return _generated(name, lambda: [make(nodes, 1), make(other or nodes, 2)])


def deep_trees(shape: str, nodes: int, seeds: range) -> Path:
    name = f"{shape}{nodes}-from{seeds.start}-to{seeds.stop}.bracket"
    return _generated(name, lambda: (getattr(shapes, shape)(nodes, seed) for seed in seeds))


def repeated(source: Path, megabytes: float, folder: Path) -> Path:
    """A file in `folder` that has the records of `source` again and again, up to a size."""
    content, path = source.read_bytes(), folder / source.name
    start, stop = 0, len(content)
    if source.suffix == ".xml":
        root = re.search(rb"<\w[^>]*>", content)
        start, stop = root.end(), content.rindex(b"</")
        for entities in source.parent.glob("*.dtd"):
            shutil.copyfile(entities, folder / entities.name)
    with path.open("wb") as file:
        file.write(content[:start])
        while file.tell() < megabytes * 1e6:
            file.write(content[start:stop])
        file.write(content[stop:])
    return path


@dataclass(frozen=True)
class Inputs:
    """Called with a name in `FILES`, gives the path to read."""

    real_folder: Path | None = None

    def __call__(self, name: str) -> Path:
        real, lines = FILES[name]
        if self.real_folder is None:
            return _generated(name, lines)
        path = (self.real_folder / real).resolve()
        if not path.exists():
            sys.exit(f"this benchmark needs {path}; docs/benchmarks.md says where it comes from")
        return path


def title(path: Path) -> str:
    """What a table calls an input, so that a generated one is never taken for a real one."""
    return path.name.removesuffix(".gz").rpartition(".")[0]


def add_data_option(parser: argparse.ArgumentParser) -> None:
    """Gives the parsed options `inputs`, an `Inputs`."""
    parser.add_argument(
        "--data",
        dest="inputs",
        metavar="FOLDER",
        type=lambda folder: Inputs(Path(folder)),
        default=Inputs(),
        help="read real inputs from here, in place of generated ones",
    )
