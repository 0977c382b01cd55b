"""Which files the inputs name, and what is recorded of each."""

import functools
import hashlib
import os
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ted_dask import formats
from ted_dask.formats.access.urls import is_url, plain, shown
from ted_dask.formats.chunks import Tally
from ted_dask.formats.datasets import Aside
from ted_dask.formats.frames import Frame
from ted_dask.formats.records import Malformed
from ted_dask.formats.sources import Inputs, file_source, names_of
from ted_dask.model.errors import InputError
from ted_dask.store.checksums import digest
from ted_dask.store.corpus import MANIFEST, RECEIPTS, SKIPPED, is_corpus, open_manifest
from ted_dask.store.folder import WORK, Folder

STDIN, A_FRAME = "standard input", "a frame"
_PIPES = ("/dev/fd/", "/dev/stdin", "/proc/self/fd/")


@dataclass(frozen=True)
class InputFile:
    source: formats.Source
    key: str  # names it in the manifest
    input: str  # the argument that led to it

    def fingerprint(self, tally: Tally, addition: int) -> dict[str, Any]:
        facts: dict[str, Any] = {"size": self.source.size, "stamp": self.source.stamp}
        facts["sha256"] = tally.digest
        extras = {"types": tally.types, "window": self.source.window}
        facts |= {name: value for name, value in extras.items() if value}
        return {"input": self.input, "addition": addition, **facts, **records_of(tally)}


def records_of(tally: Tally) -> dict[str, Any]:
    """How many trees a file gave, and where among them any bad records stood."""
    gaps = {"gaps": tally.gaps, "is_cut": tally.is_cut} if tally.gaps else {}
    return {"trees": tally.trees, **gaps}


def part_prefix(addition: int) -> str:
    """How the parts of one addition to a corpus are named."""
    return f"part-{addition:05}-"


def public_name(name: str) -> str:
    """An input as it is recorded: absolute, and with no password or signature."""
    if name == "-" or name.startswith(_PIPES):
        return STDIN
    if not is_url(name):
        return os.path.abspath(os.path.expanduser(name))
    # Stored runs have nothing before an @, not even Azure's container.
    return re.sub(r"(?<=://)[^/]*@", "", shown(name)).rstrip("/")


def public_names(inputs: list[str] | Frame) -> list[str]:
    return [A_FRAME] if isinstance(inputs, Frame) else [public_name(name) for name in inputs]


def key_of(source: formats.Source) -> str:
    is_plain = source.url.startswith("/") and not source.url.startswith(_PIPES)
    key = source.url if is_plain else public_name(source.url)
    key += f"/{source.member}" if source.member else ""
    # When rows of a table are deleted, its log changes and its files need not.
    return f"{key} (with deletions {digest(source.deleted)[:8]})" if source.deleted else key


def list_files(
    inputs: Inputs, out: Folder, reading: formats.ReadOptions, aside: Aside
) -> list[InputFile]:
    """Every input file, but for those that we wrote ourselves if `out` lies in an input folder."""
    files = []
    seen: Counter[str] = Counter()
    holds_folder, is_new = functools.cache(out.holds), not out.exists()

    def is_ours(source: formats.Source) -> bool:
        # Resolving links is slow, and a file that is no link lies where its folder does.
        is_in_place = os.path.isabs(source.url) and not os.path.islink(source.url)
        if is_in_place:
            return holds_folder(os.path.dirname(source.url))
        return not source.is_stdin and out.holds(source.url)

    for name in names_of(inputs):
        given = public_name(name)
        if name != "-" and out.holds(file_source(name).url):
            raise InputError(f"the input {given} lies inside the output folder {out}")
        found = _expand(name, reading, aside, None if is_new else is_ours)
        for source in found:
            key = key_of(source)
            seen[key] += 1
            files.append(InputFile(source, f"{key} ({seen[key]})" if seen[key] > 1 else key, given))
    return files


def _expand(
    name: str,
    reading: formats.ReadOptions,
    aside: Aside,
    is_ours: Callable[[formats.Source], bool] | None,
) -> list[formats.Source]:
    if not is_corpus(name):
        return formats.expand(name, reading, aside, is_ours)
    open_manifest(Folder.at(name))
    no_trees = (MANIFEST, RECEIPTS, SKIPPED, WORK)
    found = formats.expand(name, is_unwanted=is_ours)
    return [file for file in found if file.name.partition("/")[0] not in no_trees]


def needs_digest(source: formats.Source) -> bool:
    """Not a member, which has a CRC, nor a remote file with a stamp, nor a frame."""
    is_stamped = source.stamp and not source.url.startswith("/") and is_url(plain(source.url))
    return source.member is None and not (is_stamped or source.is_stdin or source.window)


def content_digest(source: formats.Source) -> str:
    digest = hashlib.sha256()
    try:
        with source.open() as file:
            while block := file.read(1 << 20):
                digest.update(block)
    except Malformed:
        pass  # reading the trees reports it
    return digest.hexdigest()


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
