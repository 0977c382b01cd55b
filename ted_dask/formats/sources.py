"""From what the user names (files, folders, globs, URLs, archives) to streams of bytes."""

import bz2
import glob
import gzip
import io
import lzma
import os
import posixpath
import re
import shutil
import stat
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import IO, Any

from ted_dask.formats.records import Malformed
from ted_dask.model.errors import InputError

Inputs = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9][1\x17]": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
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

    @property
    def is_stdin(self) -> bool:
        """Whether this is standard input or a pipe, which one process can read once."""
        return self.url == "-" or self.stamp == "pipe"

    @property
    def suffix(self) -> str:
        """The ending that tells the format, in lower case and without the dot."""
        name = re.sub(r"\.(gz|bz2|xz)$", "", self.name.lower())
        return posixpath.splitext(name)[1][1:]

    def __str__(self) -> str:
        shown = "standard input" if self.url == "-" else _shown(self.url)
        return shown if self.member is None else f"{shown}/{self.member}"

    def beside(self, name: str) -> "Source":
        """The file of that name in the same folder."""
        if self.member is not None:
            return replace(self, member=posixpath.join(posixpath.dirname(self.member), name))
        folder = posixpath.dirname(self.url) if is_url(self.url) else os.path.dirname(self.url)
        return Source(posixpath.join(folder, name), name)

    @contextmanager
    def open(self, seekable: bool = False) -> Iterator[IO[bytes]]:
        """The content, decompressed. Damage raises Malformed when it is reached."""
        with ExitStack() as stack:
            stream = stack.enter_context(_open(self.url, seekable or self.member is not None))
            plain = self.member is None
            try:
                if self.member is not None:
                    stream = stack.enter_context(_open_member(stream, self.member))
                magic = stream.read(6)
                content: IO[bytes] = io.BufferedReader(_Rejoined(magic, stream))
                for pattern, decompress in _DECOMPRESSORS.items():
                    if re.match(pattern, magic):
                        content, plain = stack.enter_context(decompress(content)), False
                if seekable and plain and stream.seekable():
                    content = stream
                    content.seek(0)
                elif seekable:
                    copy = stack.enter_context(tempfile.TemporaryFile())
                    shutil.copyfileobj(content, copy)
                    content = copy
                    content.seek(0)
                yield content
            except (*_DAMAGE, OSError) as error:
                # bz2 reports damage as an OSError with no number.
                if not isinstance(error, _DAMAGE) and str(error) != "Invalid data stream":
                    raise
                raise Malformed(f"the compressed data is damaged or cut short ({error})") from None


class _Rejoined(io.RawIOBase):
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


def is_url(text: str) -> bool:
    return re.match(r"[A-Za-z][\w+.-]+(://|::)", text) is not None


def _shown(url: str) -> str:
    """A path as short as it can be, or a URL without password and signature."""
    if not is_url(url):
        return url.removeprefix(os.path.join(os.getcwd(), ""))
    return re.sub(r"(?<=://)[^/]*@", "", url).partition("?")[0]


@contextmanager
def _open(url: str, seekable: bool) -> Iterator[IO[bytes]]:
    if url == "-":
        yield sys.stdin.buffer
        return
    with _reported(url):
        if not is_url(url):
            stream: IO[bytes] = open(url, "rb")  # noqa: SIM115
        elif url.startswith(("http://", "https://")):
            # Not every server answers range requests, so ask once for the whole file.
            filesystem, path = _filesystem(url)
            stream = filesystem.open(path, "rb", block_size=0)
            if seekable:
                with stream as download:
                    stream = tempfile.TemporaryFile()  # noqa: SIM115
                    shutil.copyfileobj(download, stream)
                stream.seek(0)
        else:
            filesystem, path = _filesystem(url)
            stream = filesystem.open(path, "rb", block_size=8 << 20)
    with stream:
        yield stream


def _open_member(archive: IO[bytes], member: str) -> IO[bytes]:
    try:
        return zipfile.ZipFile(archive).open(member)
    except (KeyError, RuntimeError) as error:  # absent, encrypted, or an unknown compression
        raise Malformed(f"cannot be taken from the archive: {error}") from None


@contextmanager
def _reported(url: str) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        cause = "not found, or not reachable" if is_url(url) else "no such file or folder"
        raise InputError(f"{_shown(url)}: {cause}") from None
    except IsADirectoryError:
        raise InputError(f"{_shown(url)}: is a folder, not a file") from None
    except PermissionError:
        raise InputError(f"{_shown(url)}: permission denied") from None


def _filesystem(url: str) -> tuple[Any, str]:
    from fsspec.core import url_to_fs

    try:
        filesystem, path = url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise InputError(f"{_shown(url)}: {error}") from None
    return filesystem, path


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
    return Source(url, os.path.basename(_shown(url)))


def expand(inputs: Inputs) -> list[Source]:
    """Every file that `inputs` name, in the order given; within a folder or glob, by name."""
    sources: list[Source] = []
    for name in names_of(inputs):
        if name == "-":
            sources.append(Source("-", "stdin"))
            continue
        with _reported(name):
            files = list(_remote_files(name) if is_url(name) else _local_files(name))
        if not files:
            raise InputError(f"{_shown(name)}: no files found")
        for file in files:
            sources += _members(file) if file.name.lower().endswith(".zip") else [file]
    return sources


def _local_files(name: str) -> Iterator[Source]:
    path = file_source(name).url
    if os.path.lexists(path) or not glob.has_magic(name):
        matches, base = [path], path if os.path.isdir(path) else os.path.dirname(path)
    else:
        # The working folder's own name may hold characters that mean something to glob.
        pattern = os.path.expanduser(name)
        base = os.path.abspath(os.path.dirname(re.split(r"[*?[]", pattern)[0]))
        found = [os.path.abspath(match) for match in glob.glob(pattern, recursive=True)]
        matches = [match for match in found if _is_data(os.path.relpath(match, base))]
    files: set[str] = set()
    for match in matches:
        files.update(_walk(match) if os.path.isdir(match) else [match])
    for file in sorted(files):
        status = os.stat(file)
        stamp = str(status.st_mtime_ns) if stat.S_ISREG(status.st_mode) else "pipe"
        yield Source(file, os.path.relpath(file, base).replace(os.sep, "/"), status.st_size, stamp)


def _walk(top: str) -> Iterator[str]:
    """The data files under a folder. Links are followed, but no folder is entered twice."""
    pending, entered = [top], {os.path.realpath(top)}
    while pending:
        for entry in sorted(os.scandir(pending.pop()), key=lambda entry: entry.name):
            if not _is_data(os.path.relpath(entry.path, top)):
                continue
            if not entry.is_dir():
                yield entry.path
            elif (real := os.path.realpath(entry.path)) not in entered:
                entered.add(real)
                pending.append(entry.path)


def _is_data(relative: str) -> bool:
    return relative == "." or not _NOT_DATA.search(relative.replace(os.sep, "/"))


def _remote_files(url: str) -> Iterator[Source]:
    filesystem, path = _filesystem(url)
    filesystem.invalidate_cache()
    web = url.startswith(("http://", "https://"))
    if not web and glob.has_magic(path) and not filesystem.exists(path):
        base = posixpath.dirname(re.split(r"[*?[]", path)[0])
        found = filesystem.glob(path, detail=True)
    elif not web and filesystem.isdir(path):
        base = path.rstrip("/")
        found = filesystem.find(path, detail=True)
    else:
        yield _described(url, file_source(url).name, filesystem.info(path))
        return
    # The path is the URL's tail; its head holds the host and the user, which must be kept.
    at = url.find(path)
    for file, info in sorted(found.items()):
        name = file[len(base) :].lstrip("/")
        if info["type"] != "directory" and not file.endswith("/") and _is_data(name):
            full = url[:at] + file if at >= 0 else filesystem.unstrip_protocol(file)
            yield _described(full, name, info)


def _described(url: str, name: str, info: dict[str, Any]) -> Source:
    stamps = (info.get(key) for key in ("ETag", "etag", "mtime", "LastModified", "created"))
    return Source(url, name, info.get("size") or 0, str(next(filter(None, stamps), "")))


def _members(archive: Source) -> list[Source]:
    try:
        with archive.open(seekable=True) as stream:
            entries = zipfile.ZipFile(stream).infolist()
    except (Malformed, NotImplementedError, UnicodeError) as error:
        raise InputError(f"{archive}: {error}") from None
    members = [
        Source(archive.url, entry.filename, entry.file_size, f"{entry.CRC:08x}", entry.filename)
        for entry in sorted(entries, key=lambda entry: entry.filename)
        if not entry.is_dir() and _is_data(entry.filename.removeprefix("./"))
    ]
    if not members:
        raise InputError(f"{archive}: no files found in the archive")
    return members
