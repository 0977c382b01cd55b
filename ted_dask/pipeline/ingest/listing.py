"""Which files the inputs name, and which of them a corpus does not hold yet."""

import hashlib
from collections import Counter
from dataclasses import dataclass
from typing import Any

from ted_dask import formats
from ted_dask.formats.records import Malformed
from ted_dask.formats.sources import Inputs, file_source, is_url, names_of
from ted_dask.model.errors import InputError
from ted_dask.store import streams
from ted_dask.store.corpus import MANIFEST, SKIPPED, Manifest, is_corpus, open_manifest
from ted_dask.store.folder import WORK, Folder, retried

STDIN = "standard input"
# Hashing this much is quick, so a time stamp is not taken on trust below it.
ALWAYS_HASHED_BYTES = 64 << 20


@dataclass(frozen=True)
class InputFile:
    source: formats.Source
    key: str  # names it in the manifest
    input: str  # the argument that led to it

    def fingerprint(self, digest: str | None, addition: int) -> dict[str, Any]:
        facts = {"size": self.source.size, "stamp": self.source.stamp, "sha256": digest}
        return {"input": self.input, "addition": addition, **facts}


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
    found = retried(lambda: formats.expand(name), f"list {public_name(name)}")
    if not is_corpus(name):
        return found
    open_manifest(Folder.at(name))
    return [s for s in found if s.name.partition("/")[0] not in (MANIFEST, SKIPPED, WORK)]


def content_digest(source: formats.Source) -> str | None:
    """None where the stamp itself follows from the content: an ETag, or a zip member's CRC."""
    if source.is_stdin or source.member is not None or (is_url(source.url) and source.stamp):
        return None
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


def new_files(
    manifest: Manifest, files: list[InputFile], reading: formats.ReadOptions, where: Folder
) -> list[InputFile]:
    """The files that the corpus lacks. One that changed or vanished since is refused."""
    inputs, keys = {file.input for file in files}, {file.key for file in files}
    known = [file for file in files if file.key in manifest.files]
    trusting = sum(file.source.size for file in known) > ALWAYS_HASHED_BYTES
    problems = [
        f"{key} vanished"
        for key, facts in manifest.files.items()
        if facts["input"] in inputs and key not in keys
    ]
    for file in known:
        facts = manifest.files[file.key]
        if differences := changes(manifest.readings[facts["addition"]], reading.recorded()):
            problems.append(f"{file.key} was read with other options ({'; '.join(differences)})")
        elif not _is_unchanged(file.source, facts, reading, trusting):
            problems.append(f"{file.key} changed")
    if problems:
        more = f", and {len(problems) - 5:,} more" if len(problems) > 5 else ""
        raise InputError(
            f"{where} was made from other inputs: {', '.join(problems[:5])}{more}. "
            "Restore them, or start again with --overwrite"
        )
    return [file for file in files if file.key not in manifest.files]


def _is_unchanged(
    source: formats.Source, facts: dict[str, Any], reading: formats.ReadOptions, trusting: bool
) -> bool:
    if source.is_stdin:
        trees = TreesDigest()
        for chunk in streams.stream(source, reading):
            trees.update(chunk)
        return bool(trees.digest.hexdigest() == facts["sha256"])
    same_stamp = bool(source.stamp) and source.stamp == facts["stamp"]
    if source.size != facts["size"]:
        return False
    if facts["sha256"] is None or (same_stamp and trusting):
        return same_stamp
    return bool(retried(lambda: content_digest(source), f"read {source}") == facts["sha256"])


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
