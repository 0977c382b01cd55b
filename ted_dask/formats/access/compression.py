"""Compressed streams, known by their first bytes."""

import bz2
import gzip
import io
import lzma
import re
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any, cast

from ted_dask.formats.access.steady import Unreadable
from ted_dask.formats.records import Malformed

ENDINGS = ("gz", "bz2", "xz", "zst", "zstd")
_MOST_AT_ONCE = 8 << 20


def _open_zstandard(stream: IO[bytes]) -> IO[bytes]:
    import pyarrow as pa

    return cast(IO[bytes], Rejoined(b"", pa.CompressedInputStream(stream, "zstd")))


_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9][1\x17]": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18": _open_zstandard,  # pzstd starts with a skipped frame
}
PACKED = re.compile(b"|".join(_DECOMPRESSORS))

_DAMAGE = EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile
# bz2 and Arrow report damage as an OSError with no number.
_DAMAGE_WORDS = ("Invalid data stream", "ZSTD decompress", "Truncated compressed stream")


class Rejoined(io.BufferedIOBase):
    """A stream whose first bytes were already taken, whole again. Pipes cannot seek back."""

    def __init__(
        self, head: bytes, rest: IO[bytes], on_read: Callable[[int], None] | None = None
    ) -> None:
        self.head, self.rest, self._on_read = head, rest, on_read

    def readable(self) -> bool:
        return True

    def read(self, size: int | None = -1) -> bytes:
        """Fewer bytes than were asked for only at the end."""
        wanted = sys.maxsize if size is None or size < 0 else size
        pieces, self.head = [self.head[:wanted]] if self.head else [], self.head[wanted:]
        count = sum(map(len, pieces))
        while count < wanted and (piece := self.rest.read(min(wanted - count, _MOST_AT_ONCE))):
            pieces.append(piece)
            count += len(piece)
        if self._on_read:
            self._on_read(count)
        return b"".join(pieces)


def unpacked(
    stream: IO[bytes], stack: ExitStack, on_read: Callable[[int], None] | None = None
) -> tuple[IO[bytes], bool]:
    """The content, and whether it was compressed. `on_read` is told of the bytes of `stream`."""
    magic = stream.read(6)
    content = cast(IO[bytes], Rejoined(magic, stream, on_read))
    for pattern, decompress in _DECOMPRESSORS.items():
        if re.match(pattern, magic):
            return stack.enter_context(decompress(content)), True
    return content, False


@contextmanager
def faults_told_apart() -> Iterator[None]:
    """Failing storage raises StorageError, and damaged compression Malformed."""
    try:
        yield
    except Unreadable as carrier:
        raise carrier.error from None
    except tarfile.TarError as error:
        raise Malformed(f"the archive is damaged or cut short ({error})") from None
    except (*_DAMAGE, OSError) as error:
        if not isinstance(error, _DAMAGE) and not str(error).startswith(_DAMAGE_WORDS):
            raise
        raise Malformed(f"the compressed data is damaged or cut short ({error})") from None
