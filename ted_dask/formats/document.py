"""One open file, as a reader sees it."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, TYPE_CHECKING, NamedTuple, TypeAlias, TypeVar

from ted_dask.formats import text
from ted_dask.formats.options import ReadOptions
from ted_dask.formats.records import (
    Malformed,
    Nodes,
    Record,
    Skipped,
    Structure,
    Values,
    check_record_bytes,
)
from ted_dask.formats.sources import Source

if TYPE_CHECKING:
    from ted_dask.model.batch import Batch

BLOCK_BYTES = 2 << 20

# Plain Python reads less than this in the time that it takes to load a kernel.
KERNEL_BYTES = 256 << 10

# Less than this is not worth the calls that it takes to scan it.
_LEAST_SCANNED_BYTES = 4 << 10

SLAB_BLOCKS = 2

TITLE_NOTE = "title lines were passed over"

Items: TypeAlias = "Iterator[Record | Structure | Skipped | Batch | Stored]"
Content = TypeVar("Content")


_ANOTHER_READERS = Record("", "", Nodes([], []))


class Stored(NamedTuple):
    """Trees that were given as trees, so `--rna-tree` does not apply."""

    trees: "Batch"


class Turn(NamedTuple):
    """One of several readers of a large file, which take its *slabs* in turn.

    Each goes through all the text, so it knows where records start, but parses only its own.
    """

    number: int
    readers: int


class Document:
    """Each reader module has `read(document) -> Items`, which takes the content once.

    Whatever it yields belongs to the current `slab`, and is dropped unless that `is_own`.
    """

    def __init__(
        self, source: Source, stream: IO[bytes], options: ReadOptions, turn: Turn | None = None
    ) -> None:
        self.source, self.options, self.turn = source, options, turn
        self.slab, self.is_own, self._blocks = 0, not (turn and turn.number), 0
        self.on_slab: Callable[[], None] | None = None  # called just before a slab ends
        self.notes: Counter[str] = Counter()
        self.types: dict[str, str] = {}  # Arrow's, of "id" and the kept columns
        self.share_read: float | None = None  # if the reader does not go through the stream
        self.scannable_bytes = 0  # so far, with those of the files before
        self._stream = stream
        self.first_block = stream.read(BLOCK_BYTES)
        self.named_encoding = text.marked_encoding(self.first_block) or options.encoding

    def enter_block(self) -> None:
        """Readers that can share a file call this before each block's items."""
        if self.turn and self._blocks and not self._blocks % SLAB_BLOCKS:
            if self.on_slab:
                self.on_slab()
            self.slab += 1
            self.is_own = self.slab % self.turn.readers == self.turn.number
        self._blocks += 1

    def is_worth_scanning(self, size: int) -> bool:
        """Whether so many bytes of a table should go to a kernel. Small files add up."""
        self.scannable_bytes += size
        return size >= _LEAST_SCANNED_BYTES and self.scannable_bytes >= 2 * KERNEL_BYTES

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """The content, for formats that are not read from start to end."""
        if not self.source.is_stdin:
            with self.source.open(seekable=True) as stream:
                yield stream
            return
        with tempfile.TemporaryFile() as copy:
            copy.writelines(self.raw_blocks())
            yield copy

    def head(self) -> str:
        """The start of the text, to tell the format by."""
        encoding = self.named_encoding or "utf-8"
        start = self.first_block[: 256 << 10].decode(encoding, "replace").lstrip("\ufeff")
        return start.replace("\r\n", "\n").replace("\r", "\n")

    def raw_blocks(self) -> Iterator[bytes]:
        yield self.first_block
        yield from iter(partial(self._stream.read, BLOCK_BYTES), b"")

    def blocks(self, declared: str | None = None) -> Iterator[bytes]:
        """The text in UTF-8. `declared` is the encoding that the content claims."""
        return text.as_utf8(self.raw_blocks(), self.named_encoding or declared or "utf-8")

    def unpadded_blocks(self, declared: str | None = None) -> Iterator[bytes]:
        """As `blocks`, without the zero bytes that some programs leave after a document."""
        padding = b""
        for block in self.blocks(declared):
            block, padding = padding + block, b""
            if (end := block.find(b"\0", len(block.rstrip(b"\0\n")))) >= 0:
                block, padding = block[:end], block[end:]
                check_record_bytes(len(padding))
            yield block
        if padding:
            self.notes["files had zero bytes at the end, which made no node"] += 1

    def line_blocks(self) -> Iterator[tuple[int, bytes]]:
        for block in text.whole_lines(self.blocks()):
            self.enter_block()
            yield block

    def lines(self) -> Iterator[tuple[int, str]]:
        for first, block in self.line_blocks():
            yield from text.numbered_lines(first, block)

    def whole_text(self, declared: str | None = None, advice: str = "") -> str:
        content = bytearray()
        for block in self.unpadded_blocks(declared):
            content += block
            check_record_bytes(len(content), advice=advice)
        return text.decode(bytes(content)).rstrip("\x1a")

    def record(
        self,
        number: int,
        parse: Callable[[Content], Nodes],
        content: Content,
        id: str | None = None,
        unit: str = "line",
        kept: Values = (),
    ) -> Record | Skipped:
        """Parse the record that starts at a line, or at a row or record of that number."""
        if not self.is_own:
            return _ANOTHER_READERS
        try:
            nodes = _blaming_the_encoding(parse, content)
            text.check_decoded("".join(nodes.labels))
            text.check_decoded("".join(filter(None, (id, *kept))) if kept else id or "")
        except Malformed as error:
            named = f" ({id})" if id and id.isprintable() and id != self.name else ""
            place = f"{unit} {number}" if error.line is None else f"line {error.line}"
            return Skipped(str(self.source), place + named, str(error))
        return Record(f"{unit} {number}", id or f"{self.name}:{number}", nodes, kept)

    def bad(self, line: int | None, cause: str) -> Skipped:
        return Skipped(str(self.source), "" if line is None else f"line {line}", cause)

    @property
    def name(self) -> str:
        # A file's name need not be valid text, but an id must.
        return self.source.name.encode("utf-8", "backslashreplace").decode()


def _blaming_the_encoding(parse: Callable[[Content], Nodes], content: Content) -> Nodes:
    """In some code pages half a character looks like a brace, so wrong bytes are named first."""
    try:
        return parse(content)
    except Malformed:
        if isinstance(content, str):
            text.check_decoded(content)
        raise
