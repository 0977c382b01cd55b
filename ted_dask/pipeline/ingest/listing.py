"""Which files the inputs name, and what is recorded of each."""

import hashlib
from collections import Counter
from dataclasses import dataclass
from typing import Any

from ted_dask import formats
from ted_dask.formats.access.urls import is_url, plain
from ted_dask.formats.records import Malformed
from ted_dask.formats.sources import Inputs, file_source, names_of
from ted_dask.model.errors import InputError
from ted_dask.store.corpus import MANIFEST, RECEIPTS, SKIPPED, is_corpus, open_manifest
from ted_dask.store.folder import WORK, Folder

STDIN = "standard input"


@dataclass(frozen=True)
class InputFile:
    source: formats.Source
    key: str  # names it in the manifest
    input: str  # the argument that led to it

    def fingerprint(self, digest: str | None, trees: int, addition: int) -> dict[str, Any]:
        facts = {"size": self.source.size, "stamp": self.source.stamp, "sha256": digest}
        return {"input": self.input, "addition": addition, **facts, "trees": trees}


def part_prefix(addition: int) -> str:
    """How the parts of one addition to a corpus are named."""
    return f"part-{addition:05}-"


def public_name(name: str) -> str:
    """An input as it is recorded: absolute, and with no password or signature."""
    if name == "-" or name.startswith(("/dev/fd/", "/dev/stdin", "/proc/self/fd/")):
        return STDIN
    source = file_source(name)
    return str(source).rstrip("/") if is_url(name) else source.url


def public_names(inputs: Inputs) -> list[str]:
    return [public_name(name) for name in names_of(inputs)]


def list_files(inputs: Inputs, out: Folder) -> list[InputFile]:
    """Every input file, but for those that we wrote ourselves if `out` lies in an input folder."""
    files = []
    seen: Counter[str] = Counter()
    for name in names_of(inputs):
        shown = public_name(name)
        if name != "-" and out.holds(file_source(name).url):
            raise InputError(f"the input {shown} lies inside the output folder {out}")
        found = [source for source in _expand(name) if source.is_stdin or not out.holds(source.url)]
        if not found:
            raise InputError(f"{shown}: no files found")
        for source in found:
            key = "/".join(filter(None, (public_name(source.url), source.member)))
            seen[key] += 1
            files.append(InputFile(source, f"{key} ({seen[key]})" if seen[key] > 1 else key, shown))
    return files


def _expand(name: str) -> list[formats.Source]:
    found = formats.expand(name)
    if not is_corpus(name):
        return found
    open_manifest(Folder.at(name))
    no_trees = (MANIFEST, RECEIPTS, SKIPPED, WORK)
    return [source for source in found if source.name.partition("/")[0] not in no_trees]


def needs_digest(source: formats.Source) -> bool:
    """Not a zip member, which has a CRC, nor a remote file with a stamp: it would be sent twice."""
    return source.member is None and not (is_url(plain(source.url)) and source.stamp)


def content_digest(source: formats.Source) -> str:
    digest = hashlib.sha256()
    try:
        with source.open() as file:
            while block := file.read(1 << 20):
                digest.update(block)
    except Malformed:
        pass  # reading the trees reports it
    return digest.hexdigest()


class TreesDigest:
    """Fingerprints standard input, which can be read only once, by the trees in it."""

    def __init__(self) -> None:
        self.digest = hashlib.sha256()

    def update(self, chunk: formats.Chunk) -> None:
        trees = chunk.trees
        self.digest.update(trees.sizes.tobytes() + trees.codes.tobytes())
        self.digest.update(repr((trees.vocabulary.to_pylist(), trees.ids.to_pylist())).encode())


def changes(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """A phrase for each setting that differs."""
    return [
        f"{name} was {_shown(before.get(name))}, now {_shown(now.get(name))}"
        for name in now | before
        if before.get(name) != now.get(name)
    ]


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(value[:3]) + (f" and {len(value) - 3:,} more" if len(value) > 3 else "")
    return "not set" if value is None else str(value)
