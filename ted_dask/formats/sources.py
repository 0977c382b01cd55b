"""From what the user names (files, folders, globs, URLs, archives) to streams of bytes."""

import bz2
import glob
import gzip
import io
import lzma
import os
import posixpath
import re
import stat
import sys
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import IO, Any

from ted_dask.formats.access import filesystems, steady
from ted_dask.formats.access.archives import open_archive
from ted_dask.formats.access.retries import retried
from ted_dask.formats.access.urls import is_url, is_web, plain, shown
from ted_dask.formats.access.web import web_info
from ted_dask.formats.other_files import refuse_by_start
from ted_dask.formats.records import Malformed
from ted_dask.model.errors import InputError

Inputs = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9][1\x17]": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_PACKED = re.compile(b"|".join(_DECOMPRESSORS))
_SMALL_BYTES = 64 << 10
_READING = os.O_RDONLY | getattr(os, "O_BINARY", 0)
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile)

# What folders and archives hold beside their data.
_NOT_DATA = re.compile(
    r"(^|/)(\.|__MACOSX/|__pycache__/|~\$)"
    r"|(^|/)((README|LICEN[CS]E)(\.\w+)?|Thumbs\.db|desktop\.ini|_SUCCESS|_(common_)?metadata)$"
    r"|\.(dtd|ent|xsd)$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Source:
    """One file, or one member of a zip archive."""

    url: str  # an absolute path, a URL, or "-"
    name: str  # short; ids are made from it
    size: int = 0
    stamp: str = ""  # changes when the file does
    member: str | None = None
    # Shared by the members that one look at an archive found.
    listing: str = field(default="", repr=False, compare=False)
    is_named: bool = field(default=False, repr=False, compare=False)  # not found in a listing

    @property
    def is_stdin(self) -> bool:
        """Whether this is standard input or a pipe, which one process can read once."""
        return self.url == "-" or self.stamp == "pipe"

    @property
    def suffix(self) -> str:
        """The ending that tells the format, in lower case and without the dot."""
        stem, _, ending = self.name.rpartition("/")[2].lower().lstrip(".").rpartition(".")
        if ending in ("gz", "bz2", "xz"):
            stem, _, ending = stem.rpartition(".")
        return ending if stem else ""

    def __str__(self) -> str:
        file = "standard input" if self.url == "-" else shown(self.url)
        return file if self.member is None else f"{file}/{self.member}"

    def beside(self, name: str) -> "Source":
        """The file of that name in the same folder."""
        if self.member is not None:
            return replace(self, member=posixpath.join(posixpath.dirname(self.member), name))
        folder = posixpath.dirname(self.url) if is_url(self.url) else os.path.dirname(self.url)
        return Source(posixpath.join(folder, name), name)

    def open(self, seekable: bool = False) -> AbstractContextManager[IO[bytes]]:
        """The content, decompressed. Damage raises Malformed when it is reached.

        A read that keeps failing leaves this block as a StorageError, whatever was reading.
        """
        content = self._small_content()
        return self._stream(seekable) if content is None else io.BytesIO(content)

    def _small_content(self) -> bytes | None:
        """All of a small, plain file on this machine. Its stream would cost more than its trees."""
        if not 0 < self.size <= _SMALL_BYTES or self.member or not os.path.isabs(self.url):
            return None
        try:
            descriptor = os.open(self.url, _READING)
            try:
                content = os.read(descriptor, self.size + 1)
            finally:
                os.close(descriptor)
        except OSError:
            return None  # the stream tries again, or names the cause
        return content if len(content) == self.size and not _PACKED.match(content) else None

    @contextmanager
    def _stream(self, seekable: bool) -> Iterator[IO[bytes]]:
        with _faults_told_apart(), ExitStack() as stack:
            if self.member is not None:
                stream = stack.enter_context(self._open_member(self.member))
            elif self.url == "-":
                stream = sys.stdin.buffer
            else:
                stream = stack.enter_context(steady.open_steady(self.url))
            is_packed = self.member is not None
            magic = stream.read(6)
            content: IO[bytes] = io.BufferedReader(Rejoined(magic, stream))
            for pattern, decompress in _DECOMPRESSORS.items():
                if re.match(pattern, magic):
                    content, is_packed = stack.enter_context(decompress(content)), True
            if seekable and not is_packed and stream.seekable():
                content = stream
                content.seek(0)
            elif seekable:
                content = stack.enter_context(steady.seekable_copy(content))
            yield content

    @contextmanager
    def _open_member(self, member: str) -> Iterator[IO[bytes]]:
        archive = open_archive(self.url, self.listing)
        try:
            stream = archive.open(member)
        except (KeyError, RuntimeError) as error:  # absent, encrypted, or an unknown compression
            raise Malformed(f"cannot be taken from the archive: {error}") from None
        with stream:
            yield stream


@contextmanager
def _faults_told_apart() -> Iterator[None]:
    """Failing storage raises StorageError, and damaged compression Malformed."""
    try:
        yield
    except steady.Unreadable as carrier:
        raise carrier.error from None
    except (*_DAMAGE, OSError) as error:
        # bz2 reports damage as an OSError with no number.
        if not isinstance(error, _DAMAGE) and str(error) != "Invalid data stream":
            raise
        raise Malformed(f"the compressed data is damaged or cut short ({error})") from None


class Rejoined(io.RawIOBase):
    """A stream whose first bytes were already taken, whole again. Pipes cannot seek back."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self.head, self.rest = head, rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self.head[: len(buffer)] or self.rest.read(len(buffer))
        self.head = self.head[len(data) :]
        buffer[: len(data)] = data
        return len(data)


def names_of(inputs: Inputs) -> list[str]:
    """One name or several, as a list of strings."""
    given = (
        list(inputs) if isinstance(inputs, Iterable) and not isinstance(inputs, str) else [inputs]
    )
    for name in given:
        if not isinstance(name, str | os.PathLike) or not os.fspath(name):
            raise InputError(f"an input is a path or a URL, not {name!r}")
    if not given:
        raise InputError("no input was given")
    return [os.fspath(name) for name in given]


def file_source(name: str) -> Source:
    """The one file of that name, not yet looked at."""
    url = name if is_url(name) else os.path.abspath(os.path.expanduser(name))
    return Source(url, os.path.basename(shown(url)))


def expand(inputs: Inputs) -> list[Source]:
    """Every file that `inputs` name, in the order given; within a folder or glob, by name."""
    sources: list[Source] = []
    for name in names_of(inputs):
        if name == "-":
            sources.append(Source("-", "stdin"))
            continue
        with steady.absence_reported(name):
            files = retried(partial(_files, name), f"list {shown(name)}")
        if not files:
            raise InputError(f"{shown(name)}: no files found")
        if files[0].url == file_source(name).url:
            files[0] = replace(files[0], is_named=True)
        for file in files:
            sources += _members(file) if file.name.lower().endswith(".zip") else [file]
    return sources


def _files(name: str) -> list[Source]:
    return list(_remote_files(name) if is_url(name) else _local_files(name))


def _local_files(name: str) -> Iterator[Source]:
    path = file_source(name).url
    if os.path.lexists(path) or not glob.has_magic(name):
        matches, base = [path], path if os.path.isdir(path) else os.path.dirname(path)
    else:
        # The working folder's own name may hold characters that mean something to glob.
        pattern = os.path.expanduser(name)
        base = os.path.abspath(os.path.dirname(re.split(r"[*?[]", pattern)[0]))
        found = [os.path.abspath(match) for match in glob.glob(pattern, recursive=True)]
        matches = [match for match in found if _is_data(_relative(match, os.path.join(base, "")))]
    files: set[str] = set()
    for match in matches:
        files.update(_walk(match) if os.path.isdir(match) else [match])
    inside = os.path.join(base, "")
    for file in sorted(files):
        status, name = os.stat(file), _relative(file, inside)
        stamp = str(status.st_mtime_ns) if stat.S_ISREG(status.st_mode) else "pipe"
        yield Source(file, name.replace(os.sep, "/"), status.st_size, stamp)


def _relative(path: str, folder: str) -> str:
    """`folder` ends in a separator. `relpath` alone takes as long as reading a small file."""
    return path.removeprefix(folder) if path.startswith(folder) else os.path.relpath(path, folder)


def _walk(top: str) -> Iterator[str]:
    """The data files under a folder. Links are followed, but no folder is entered twice."""
    pending, entered, inside = [top], {os.path.realpath(top)}, os.path.join(top, "")
    while pending:
        for entry in sorted(os.scandir(pending.pop()), key=lambda entry: entry.name):
            if not _is_data(_relative(entry.path, inside)):
                continue
            if not entry.is_dir():
                yield entry.path
            elif (real := os.path.realpath(entry.path)) not in entered:
                entered.add(real)
                pending.append(entry.path)


def _is_data(relative: str) -> bool:
    return relative == "." or not _NOT_DATA.search(relative.replace(os.sep, "/"))


def _remote_files(url: str) -> Iterator[Source]:
    if is_web(url):
        yield _described(url, file_source(url).name, web_info(url))
        return
    system, path = filesystems.filesystem_of(url)
    system.invalidate_cache()
    if glob.has_magic(path) and not filesystems.kind_of(system, path):
        base, base_url = filesystems.fixed_folder(path), filesystems.fixed_folder(url)
        found = filesystems.matching(system, path)
    # `isdir` needs only the right to list, but may answer no when a request fails.
    elif system.isdir(path) or (info := system.info(path))["type"] == "directory":
        base, base_url = path.rstrip("/"), url
        found = filesystems.descendants(system, path)
    else:
        yield _described(url, file_source(url).name, info)
        return
    # The URL's head holds the host, the user or the account, which must be kept.
    at = url.rfind(path)
    for file, info in sorted(found.items()):
        name = file[len(base) :].lstrip("/")
        if info["type"] == "directory" or file.endswith("/") or not _is_data(name):
            continue
        if at >= 0:
            yield _described(url[:at] + file, name, info)
        elif plain(url) != url:  # a relative path, which fsspec made absolute
            yield _described(system.unstrip_protocol(file), name, info)
        else:
            yield _described(f"{base_url.rstrip('/')}/{name}", name, info)


def _described(url: str, name: str, info: dict[str, Any]) -> Source:
    stamps = (info.get(key) for key in ("ETag", "etag", "mtime", "LastModified", "created"))
    return Source(url, name, info.get("size") or 0, str(next(filter(None, stamps), "")))


def _entries(archive: Source, listing: str) -> list[zipfile.ZipInfo]:
    try:
        with _faults_told_apart():
            return open_archive(archive.url, listing).infolist()
    except Malformed:
        if 0 < archive.size < 1024:  # a Git LFS pointer may stand in its place
            with archive.open() as content:
                if not (start := content.read(1024)).startswith(b"PK"):
                    refuse_by_start(start)
        raise


def _members(archive: Source) -> list[Source]:
    listing = uuid.uuid4().hex
    try:
        entries = _entries(archive, listing)
    except (Malformed, NotImplementedError, UnicodeError) as error:
        raise InputError(f"{archive}: {error}") from None
    members = [
        Source(archive.url, e.filename, e.file_size, f"{e.CRC:08x}", e.filename, listing)
        for e in sorted(entries, key=lambda entry: entry.filename)
        if not e.is_dir() and _is_data(e.filename.removeprefix("./"))
    ]
    if not members:
        raise InputError(f"{archive}: no files found in the archive")
    return members
