"""Zip archives, kept open from one member to the next, so that each is fetched only once."""

import functools
import threading
import zipfile
from typing import IO

from ted_dask.formats.access.steady import open_steady, seekable_copy

_KEPT_OPEN = 4
# Threads read members in different places, so a remote archive keeps several blocks.
_BLOCK_CACHE = {"cache_type": "blockcache", "cache_options": {"maxblocks": 8}}
_OPENING = threading.Lock()


class _Archive(zipfile.ZipFile):
    """Owns its file, and closes it once neither the cache nor a reader needs it."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        super().__init__(file)

    def __del__(self) -> None:
        self._file.close()


def open_archive(url: str, listing: str) -> zipfile.ZipFile:
    """`listing` names one look at the archive. It may have changed before the next."""
    with _OPENING:
        return _open_archive(url, listing)


@functools.lru_cache(_KEPT_OPEN)
def _open_archive(url: str, _listing: str) -> zipfile.ZipFile:
    file = open_steady(url, **_BLOCK_CACHE)
    if file.seekable():
        return _Archive(file)
    with file:
        return _Archive(seekable_copy(file))


def close_archives() -> None:
    _open_archive.cache_clear()
