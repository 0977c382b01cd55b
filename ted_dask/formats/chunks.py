"""Reads sources as a stream of packed batches, in flat memory."""

import hashlib
import io
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import IO, Any, cast

import pyarrow as pa

from ted_dask.formats import frames
from ted_dask.formats.detect import file_format, named_format
from ted_dask.formats.document import BLOCK_BYTES, Document, Items, Stored, Turn
from ted_dask.formats.literals import parse_all
from ted_dask.formats.options import ReadOptions, reader_of
from ted_dask.formats.other_files import is_picture
from ted_dask.formats.packing import Packer
from ted_dask.formats.records import Malformed, Skipped, Structure, Values, unkept_note
from ted_dask.formats.sources import Source
from ted_dask.model.arrays import nullable_strings
from ted_dask.model.batch import Batch
from ted_dask.model.errors import InputError
from ted_dask.model.kept import kept_name
from ted_dask.model.tree import Tree

CHUNK_NODES = 250_000
CHUNK_CHARACTERS = 16 << 20  # of labels and ids, as a few nodes can hold gigabytes
_CHUNK_SKIPPED = 10_000


@dataclass(frozen=True)
class Chunk:
    """Some trees, and what was met while reading them."""

    trees: Batch
    skipped: list[Skipped]
    notes: Counter[str]  # each key is a phrase to print after its count
    slab: int = 0
    matched: set[str] = field(default_factory=set)  # of the names to ignore


@dataclass
class Tally:
    """What is known of a source once it has been read."""

    trees: int = 0
    # For each bad record, how many of those trees came before it.
    gaps: list[int] = field(default_factory=list)
    is_cut: bool = False  # whether the last one stands for the whole rest of the file
    before_slab: list[int] = field(default_factory=lambda: [0])  # the same for each slab
    digest: str | None = None  # the SHA-256 of its content, if wanted and read to the end
    types: dict[str, str] = field(default_factory=dict)  # as `Document.types`


def stream(sources: Iterable[Source] | frames.Frame, options: ReadOptions) -> Iterator[Chunk]:
    """Their trees in order. The same files and options always give the same chunks."""
    chunker = Chunker(options)
    if isinstance(sources, frames.Frame):
        yield from chunker.take(frames.read_frame(sources, options, chunker.notes), Tally())
    else:
        for source in sources:
            yield from chunker.read(source, Tally())
    yield from chunker.rest()


def as_batch(trees: Iterable[Any]) -> Batch:
    """A frame is read with no options. Any other sequence holds what `parse` takes."""
    if isinstance(trees, Batch):
        return trees
    if not isinstance(trees, list | tuple) and (frame := frames.as_frame(trees)):
        try:
            return Batch.concat(chunk.trees for chunk in stream(frame, ReadOptions()))
        except InputError as error:
            raise InputError(f"{error}. td.read(frame, ...) takes such options") from None
    if isinstance(trees, str | bytes | Tree | dict) or not isinstance(trees, Iterable):
        raise InputError(f"expected a sequence of trees, not one {type(trees).__name__}")
    return parse_all(frames.items_of(trees))


def accept(bad: Skipped, options: ReadOptions) -> Skipped:
    """The bad record again if it may be skipped; else the error that stops the run."""
    if options.on_error == "stop":
        what = "records" if bad.place else "files"
        raise InputError(f"{bad}. To go on past bad {what}, use --on-error skip")
    return bad


def unkept(trees: Batch, options: ReadOptions) -> Counter[str]:
    """Notes on the trees that lack a field which was to be kept."""
    columns = {field: trees.kept.get(kept_name(field)) for field in options.keep}
    lacking = {
        f: len(trees) if column is None else column.null_count for f, column in columns.items()
    }
    return Counter({unkept_note(field): count for field, count in lacking.items() if count})


class Chunker:
    """Fills chunks from one source after another, so that small files share a chunk."""

    def __init__(self, options: ReadOptions) -> None:
        self.options, self._packer = options, Packer(options.keep)
        self._skipped: list[Skipped] = []
        self.notes: Counter[str] = Counter()  # for the next chunk
        self._slab = self._scannable_bytes = self._bytes_read = 0
        self._ready: list[Chunk] = []
        self._document: Document | None = None

    @property
    def share_read(self) -> float:
        """Of the source at hand."""
        if not (document := self._document):
            return 0
        share = document.share_read
        return min(self._bytes_read / max(document.source.size, 1), 1) if share is None else share

    def read(
        self, source: Source, tally: Tally, turn: Turn | None = None, hashed: bool = False
    ) -> Iterator[Chunk]:
        """The chunks that the source fills. With a `turn`, only those of its slabs."""
        partition = source.partition if self.options.keep else {}
        defaults = tuple(map(partition.get, self.options.keep)) if partition else ()
        return self.take(self._own_items(source, tally, turn, hashed), tally, defaults)

    def take(self, items: Items, tally: Tally, defaults: Values = ()) -> Iterator[Chunk]:
        """`defaults` stand in for the kept values that the records lack."""
        packer = self._packer
        for item in items:
            if isinstance(item, Skipped):
                self._skipped.append(accept(item, self.options))
                tally.gaps.append(tally.trees)
            elif isinstance(item, Batch | Stored):
                trees = item.trees if isinstance(item, Stored) else item
                tally.trees += len(trees)
                if packer.nodes:
                    self._end_chunk(packer.take())
                self._end_chunk(self._with_defaults(trees, defaults), trees is not item)
            else:
                tally.trees += 1
                packer.add(item, defaults)
                for note in item.notes if isinstance(item, Structure) else item.nodes.notes:
                    self.notes[note] += 1
            is_full = packer.nodes >= CHUNK_NODES or packer.characters >= CHUNK_CHARACTERS
            if is_full or len(self._skipped) >= _CHUNK_SKIPPED:
                self._end_chunk(packer.take())
            while self._ready:
                yield self._ready.pop(0)

    def rest(self) -> Iterator[Chunk]:
        """What is left after the last source."""
        self._end_begun_chunk()
        while self._ready:
            yield self._ready.pop(0)

    def _end_begun_chunk(self) -> None:
        if self._packer.nodes or self._skipped or self.notes:
            self._end_chunk(self._packer.take())

    def _with_defaults(self, trees: Batch, defaults: Values) -> Batch:
        kept = dict(trees.kept)
        for name, value in zip(map(kept_name, self.options.keep), defaults, strict=False):
            column = kept.get(name, pa.nulls(len(trees), pa.large_string()))
            kept[name] = column.fill_null(nullable_strings([value])[0])
        return replace(trees, kept=kept) if defaults else trees

    def _end_chunk(self, trees: Batch, is_stored: bool = False) -> None:
        options, matched = self.options, set[str]()
        if options.rna_tree and len(trees) and not is_stored:
            from ted_dask.formats.rna.tree_kinds import of_kind

            trees = of_kind(trees, options.rna_tree)
        if options.cleaning:
            from ted_dask.formats.cleaning import cleaned

            trees, matched = cleaned(trees, options.cleaning)
        notes = self.notes + unkept(trees, options)
        self._ready.append(Chunk(trees, self._skipped, notes, self._slab, matched))
        self._skipped = []
        self.notes.clear()

    def _count_bytes(self, count: int) -> None:
        self._bytes_read += count

    def _own_items(self, source: Source, tally: Tally, turn: Turn | None, hashed: bool) -> Items:
        """A fault that a reader cannot get past becomes the file's last bad record."""
        document, started, self._bytes_read = None, False, 0
        try:
            with source.open(on_read=self._count_bytes) as content:
                hashing = _Hashing(content) if hashed else None
                document = Document(source, cast(IO[bytes], hashing or content), self.options, turn)
                self._document, document.types = document, tally.types
                document.scannable_bytes = self._scannable_bytes
                if turn:
                    document.on_slab = partial(self._end_slab, document, tally)
                is_aside = _is_picture_beside_data(document)
                for item in () if is_aside else reader_of(file_format(document)).read(document):
                    started = True
                    if document.is_own:
                        yield item
                tally.digest = hashing.finish() if hashing else None
            if is_aside:
                document.notes[f"pictures were passed over ({source.suffix or 'no ending'})"] += 1
            elif not started and not document.slab:
                document.notes["files held no trees"] += 1
        except Malformed as error:
            is_skipped = self.options.on_error == "skip"
            started = started or len(tally.before_slab) > 1
            rest = "; the rest of the file was not read" if started and is_skipped else ""
            place = "" if error.line is None else f"line {error.line}"
            is_own = document.is_own if document else not (turn and turn.number)
            if is_own or not is_skipped:
                tally.is_cut = True
                yield Skipped(str(source), place, f"{error}{rest}")
        if document:
            self._take_notes(document)
            self._scannable_bytes = document.scannable_bytes

    def _take_notes(self, document: Document) -> None:
        if document.is_own and document.notes:
            self.notes.update(document.notes)
        document.notes.clear()

    def _end_slab(self, document: Document, tally: Tally) -> None:
        self._take_notes(document)
        self._end_begun_chunk()
        self._slab = len(tally.before_slab)
        tally.before_slab.append(tally.trees)


def _is_picture_beside_data(document: Document) -> bool:
    source = document.source
    is_meant = source.is_named or source.is_stdin or named_format(source)
    return not is_meant and is_picture(document.first_block)


class _Hashing(io.RawIOBase):
    """Hashes what is read, which saves reading a file twice."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._digest = stream, hashlib.sha256()

    def read(self, size: int = -1) -> bytes:
        self._digest.update(data := self._stream.read(size))
        return data

    def finish(self) -> str:
        while self.read(BLOCK_BYTES):
            pass
        return self._digest.hexdigest()
