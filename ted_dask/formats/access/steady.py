"""Open files whose failed reads are tried again, and are never mistaken for damaged content."""

import errno
import io
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any, cast

from ted_dask.formats.access.filesystems import filesystem_of
from ted_dask.formats.access.retries import failure, retried
from ted_dask.formats.access.urls import is_url, is_web, shown
from ted_dask.formats.access.web import Download
from ted_dask.model.errors import InputError, StorageError

_REMOTE_BLOCK_BYTES = 8 << 20


class Unreadable(Exception):
    """Carries a StorageError through Arrow and zipfile, which take any OSError for damage.

    Whoever opens a file with `open_steady` catches this, and raises its `error`.
    """

    def __init__(self, error: StorageError) -> None:
        self.error = error


@contextmanager
def absence_reported(url: str) -> Iterator[None]:
    """An input that is not there, or not ours to read, is the user's error."""
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        cause = "not found" if is_url(url) else "no such file or folder"
        raise InputError(f"{shown(url)}: {cause}") from None
    except IsADirectoryError:
        raise InputError(f"{shown(url)}: is a folder, not a file") from None
    except PermissionError:
        raise InputError(f"{shown(url)}: permission denied") from None


class _SteadyFile(io.RawIOBase):
    def __init__(self, file: Any, url: str) -> None:
        self._file, self._url, self._position = file, url, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return bool(self._file.seekable())

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        try:
            self._position = int(self._file.seek(offset, whence))
        except ValueError as error:  # before the start, where a local file gives an OSError
            raise OSError(errno.EINVAL, str(error)) from None
        return self._position

    def read(self, size: int = -1) -> bytes:
        try:
            data: bytes = self._file.read(size)
        except Exception as error:
            data = self._read_again(size, error)
        self._position += len(data)
        return data

    def _read_again(self, size: int, first_error: Exception) -> bytes:
        def attempt() -> bytes:
            self._file.seek(self._position)
            return bytes(self._file.read(size))

        what = f"read {shown(self._url)}"
        try:
            return retried(attempt, what, first_error)
        except StorageError as error:
            raise Unreadable(error) from None
        except OSError as error:
            raise Unreadable(failure(what, error)) from None

    def close(self) -> None:
        self._file.close()
        super().close()


def open_steady(url: str, **remote_options: Any) -> IO[bytes]:
    """A path or a URL, open for reading. `remote_options` go to fsspec's `open`."""
    is_local = not is_url(url)

    def connect() -> Any:
        if is_local:
            return open(url, "rb")
        if is_web(url):
            return Download(url)
        system, path = filesystem_of(url)
        return system.open(path, "rb", block_size=_REMOTE_BLOCK_BYTES, **remote_options)

    try:
        file = connect()
    except Exception as error:
        with absence_reported(url):
            file = retried(connect, f"read {shown(url)}", error)
    is_pipe = is_local and not file.seekable()  # which cannot give a block twice
    return cast(IO[bytes], file if is_pipe else _SteadyFile(file, url))


def seekable_copy(stream: IO[bytes]) -> IO[bytes]:
    """The rest of a stream, in a temporary file."""
    with ExitStack() as on_failure:
        copy = on_failure.enter_context(tempfile.TemporaryFile())
        shutil.copyfileobj(stream, copy)
        copy.seek(0)
        on_failure.pop_all()
    return copy
