"""Files on a web server, which may be slow, may drop a download, and may take no range requests."""

import contextlib
import zlib
from collections.abc import Iterator
from typing import Any

from ted_dask.formats.access.filesystems import filesystem_of
from ted_dask.formats.access.urls import shown
from ted_dask.model.errors import StorageError

# A download may take any time, but a server that sends nothing for this long is asked again.
SILENCE_SECONDS = 120.0


def _server(url: str) -> tuple[Any, str]:
    from aiohttp import ClientTimeout

    patience = ClientTimeout(total=None, sock_connect=SILENCE_SECONDS, sock_read=SILENCE_SECONDS)
    return filesystem_of(url, timeout=patience)


@contextlib.contextmanager
def _true_cause() -> Iterator[None]:
    """fsspec reports a busy or unreachable server as a file that is not there."""
    try:
        yield
    except Exception as error:
        cause = (error.__cause__ or error) if isinstance(error, FileNotFoundError) else error
        status = getattr(cause, "status", None)
        if status in (404, 410):
            raise FileNotFoundError from None
        if status in (401, 403):
            raise PermissionError(f"HTTP status {status}") from None
        raise cause from None


def web_info(url: str) -> dict[str, Any]:
    system, path = _server(url)
    with _true_cause():
        return dict(system.info(path))


class Download:
    """One file from start to end."""

    def __init__(self, url: str) -> None:
        self._url, self._checksum = url, 0
        self._response = self._request()

    def _request(self) -> Any:
        system, path = _server(self._url)
        with _true_cause():
            # With any size given, fsspec does not ask for it first.
            return system.open(path, "rb", block_size=0, size=1)

    def read(self, size: int = -1) -> bytes:
        data: bytes = self._response.read(size)
        self._checksum = zlib.crc32(data, self._checksum)
        return data

    def seekable(self) -> bool:
        return False

    def seek(self, position: int) -> None:
        """Go on after a failure: ask anew, and pass over the `position` bytes already read."""
        self._response.close()
        self._response, checksum = self._request(), 0
        while position and (data := self._response.read(min(position, 1 << 20))):
            position, checksum = position - len(data), zlib.crc32(data, checksum)
        if position or checksum != self._checksum:
            raise StorageError(f"{shown(self._url)} changed while it was being read")

    def close(self) -> None:
        self._response.close()
