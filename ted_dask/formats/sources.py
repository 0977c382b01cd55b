"""One input file, and its content as a stream of bytes."""

import io
import os
import posixpath
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import IO, NamedTuple
from urllib.parse import unquote

from ted_dask.formats.access import compression, steady
from ted_dask.formats.access.archives import open_archive
from ted_dask.formats.access.urls import is_url, shown
from ted_dask.formats.records import Malformed
from ted_dask.model.errors import InputError

Inputs = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

FRAME = "frame"

_SMALL_BYTES = 64 << 10
_READING = os.O_RDONLY | getattr(os, "O_BINARY", 0)
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


class Window(NamedTuple):
    """Of a file with a frame's rows from `first` on, only those from `start` to `stop` count."""

    first: int
    start: int
    stop: int


@dataclass(frozen=True)
class Source:
    """One file, or one member of an archive."""

    url: str  # an absolute path, a URL, or "-"
    name: str  # short; ids are made from it
    size: int = 0
    stamp: str = ""  # changes when the file does
    member: str | None = None
    # Shared by the members that one look at an archive found.
    listing: str = field(default="", repr=False, compare=False)
    is_named: bool = field(default=False, repr=False, compare=False)  # not found in a listing
    window: Window | None = None
    # From a table's log: the partition's values, and a bit for each row, set if it is deleted.
    stated_partition: tuple[tuple[str, str | None], ...] | None = None
    deleted: bytes = b""

    @property
    def is_stdin(self) -> bool:
        """Whether this is standard input or a pipe, which one process can read once."""
        return self.url == "-" or self.stamp == "pipe"

    @property
    def suffix(self) -> str:
        """The ending that tells the format, in lower case and without the dot."""
        stem, _, ending = self.name.rpartition("/")[2].lower().lstrip(".").rpartition(".")
        if ending in compression.ENDINGS:
            stem, _, ending = stem.rpartition(".")
        return ending if stem else ""

    @property
    def partition(self) -> dict[str, str | None]:
        """The values that folders named `key=value` give all the file's records."""
        if self.stated_partition is not None:
            return dict(self.stated_partition)
        path = self.url.partition("?")[0] if is_url(self.url) else self.url.replace(os.sep, "/")
        folders = (path + f"/{self.member}" * bool(self.member)).split("/")[:-1]
        pairs = (folder.split("=", 1) for folder in folders if "=" in folder and not self.window)
        return {unquote(key): None if v == _NULL_PARTITION else unquote(v) for key, v in pairs}

    def __str__(self) -> str:
        if self.window:
            return f"the {FRAME}"
        file = "standard input" if self.url == "-" else shown(self.url)
        return file if self.member is None else f"{file}/{self.member}"

    def beside(self, name: str) -> "Source":
        """The file of that name in the same folder."""
        if self.member is not None:
            return replace(self, member=posixpath.join(posixpath.dirname(self.member), name))
        folder = posixpath.dirname(self.url) if is_url(self.url) else os.path.dirname(self.url)
        return Source(posixpath.join(folder, name), name)

    def open(
        self, seekable: bool = False, on_read: Callable[[int], None] | None = None
    ) -> AbstractContextManager[IO[bytes]]:
        """The content, decompressed. Damage raises Malformed when it is reached.

        A read that keeps failing leaves this block as a StorageError, whatever was reading.
        `on_read` is told of bytes that count towards `size`.
        """
        content = self._small_content()
        return self._stream(seekable, on_read) if content is None else io.BytesIO(content)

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
        is_packed = compression.PACKED.match(content)
        return content if len(content) == self.size and not is_packed else None

    @contextmanager
    def _stream(self, seekable: bool, on_read: Callable[[int], None] | None) -> Iterator[IO[bytes]]:
        with compression.faults_told_apart(), ExitStack() as stack:
            if self.member is not None:
                stream = stack.enter_context(self._open_member(self.member))
            elif self.url == "-":
                stream = sys.stdin.buffer
            else:
                stream = stack.enter_context(steady.open_steady(self.url))
            content, is_packed = compression.unpacked(stream, stack, on_read)
            if seekable and not (is_packed or self.member) and stream.seekable():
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
