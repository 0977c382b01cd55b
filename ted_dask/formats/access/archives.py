"""Zip and tar archives, kept open from one member to the next, so that each is fetched once."""

import functools
import io
import tarfile
import threading
import zipfile
import zlib
from contextlib import ExitStack
from typing import IO, Any, NamedTuple, Protocol

from ted_dask.formats.access.compression import unpacked
from ted_dask.formats.access.steady import open_steady, seekable_copy
from ted_dask.formats.records import Malformed

_TAR_ENDINGS = (".tar", ".tar.gz", ".tar.bz2", ".tar.xz", ".tar.zst", ".tgz", ".tbz2", ".txz")
_KEPT_OPEN = 4
# Threads read members in different places, so a remote archive keeps several blocks.
_BLOCK_CACHE = {"cache_type": "blockcache", "cache_options": {"maxblocks": 8}}
_OPENING = threading.Lock()


class Member(NamedTuple):
    name: str
    size: int
    crc: int


class Archive(Protocol):
    """Owns its file, and closes it once neither the cache nor a reader needs it."""

    def members(self) -> list[Member]: ...

    def open(self, name: str) -> IO[bytes]: ...


def is_archive(name: str) -> bool:
    return name.lower().endswith((".zip", *_TAR_ENDINGS))


class _Zip(zipfile.ZipFile):
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        super().__init__(file)

    def members(self) -> list[Member]:
        return [Member(e.filename, e.file_size, e.CRC) for e in self.infolist() if not e.is_dir()]

    def __del__(self) -> None:
        self._file.close()


class _Tar:
    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._lock = file, threading.Lock()
        self._tar = tarfile.TarFile(fileobj=file)
        self._entries = {e.name: e for e in self._tar if e.isfile() or e.islnk() or e.issym()}
        # `tarfile` takes a header that is damaged or missing for the end.
        file.seek(self._tar.offset)
        if not (end := file.read(1 << 20)) or end.strip(b"\0"):
            raise Malformed(f"the archive is damaged or cut short at byte {self._tar.offset:,}")

    def members(self) -> list[Member]:
        """A link counts as the file that it leads to."""
        members = []
        for name, entry in self._entries.items():
            try:
                content = self._tar.extractfile(entry)
            except (KeyError, RecursionError):
                raise Malformed(f"the link {name!r} leads to no file in the archive") from None
            if content is not None:
                size = crc = 0
                while block := _Locked(content, self).read(1 << 20):
                    size, crc = size + len(block), zlib.crc32(block, crc)
                members.append(Member(name, size, crc))
        return members

    def open(self, name: str) -> IO[bytes]:
        return io.BufferedReader(_Locked(self._tar.extractfile(self._entries[name]), self))

    def __del__(self) -> None:
        self._file.close()


class _Locked(io.RawIOBase):
    """The members of a tar archive share one position in its file."""

    def __init__(self, content: Any, archive: _Tar) -> None:
        self._content, self._archive = content, archive

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with self._archive._lock:
            return int(self._content.readinto(buffer))


def open_archive(url: str, listing: str) -> Archive:
    """`listing` names one look at the archive. It may have changed before the next."""
    with _OPENING:
        return _open_archive(url, listing)


@functools.lru_cache(_KEPT_OPEN)
def _open_archive(url: str, _listing: str) -> Archive:
    with ExitStack() as stack:
        file = stack.enter_context(open_steady(url, **_BLOCK_CACHE))
        magic = file.read(2) if file.seekable() else b""
        if magic == b"PK" or url.partition("?")[0].lower().endswith(".zip"):
            if not file.seekable():
                return _Zip(seekable_copy(file))
            stack.pop_all()
            return _Zip(file)
        if magic:
            file.seek(0)
        content, is_packed = unpacked(file, stack)
        if is_packed or not magic:
            return _Tar(seekable_copy(content))
        file.seek(0)
        stack.pop_all()
        return _Tar(file)


def close_archives() -> None:
    _open_archive.cache_clear()
