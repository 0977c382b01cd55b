"""Reads one source as a stream of packed batches, in flat memory."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ted_dask.formats.detect import file_format
from ted_dask.formats.document import Document, Items
from ted_dask.formats.options import ReadOptions, reader_of
from ted_dask.formats.records import Malformed, Record, Skipped
from ted_dask.formats.sources import Source
from ted_dask.model.arrays import arrow_strings, offsets_of
from ted_dask.model.batch import Batch
from ted_dask.model.errors import InputError

CHUNK_NODES = 250_000
CHUNK_CHARACTERS = 16 << 20  # of labels and ids, as a few nodes can hold gigabytes
_CHUNK_SKIPPED = 10_000


@dataclass(frozen=True)
class Chunk:
    """Some trees of a file, and what was met while reading them."""

    trees: Batch
    skipped: list[Skipped]
    notes: Counter[str]  # each key is a phrase to print after its count


def stream(source: Source, options: ReadOptions) -> Iterator[Chunk]:
    """The source's trees in order. The same file and options always give the same chunks."""
    notes: Counter[str] = Counter()
    records: list[Record] = []
    skipped: list[Skipped] = []
    nodes = characters = 0

    def chunk(trees: Batch) -> Chunk:
        made = Chunk(trees, skipped.copy(), notes.copy())
        for held in (records, skipped, notes):
            held.clear()
        return made

    empty = True
    for item in _items(source, options, notes):
        empty = False
        if isinstance(item, Record):
            records.append(item)
            nodes += len(item.nodes.sizes)
            characters += len(item.id) + len("".join(item.nodes.labels))
            for note in item.nodes.notes:
                notes[note] += 1
        elif isinstance(item, Skipped):
            skipped.append(accept(item, options))
        full = (
            nodes >= CHUNK_NODES or characters >= CHUNK_CHARACTERS or len(skipped) >= _CHUNK_SKIPPED
        )
        if full or (records and isinstance(item, Batch)):
            yield chunk(_pack(records))
            nodes = characters = 0
        if isinstance(item, Batch):
            yield chunk(item)
    if empty:
        notes["files held no trees"] += 1
    if records or skipped or notes:
        yield chunk(_pack(records))


def accept(bad: Skipped, options: ReadOptions) -> Skipped:
    """The bad record again if it may be skipped; else the error that stops the run."""
    if options.on_error == "stop":
        what = "records" if bad.place else "files"
        raise InputError(f"{bad}. To go on past bad {what}, use --on-error skip")
    return bad


def _items(source: Source, options: ReadOptions, notes: Counter[str]) -> Items:
    """A fault that a reader cannot get past becomes the file's last bad record."""
    started = False
    try:
        with source.open() as content:
            document = Document(source, content, options)
            document.notes = notes
            name = file_format(document)
            for item in reader_of(name).read(document):
                started = True
                yield item
    except Malformed as error:
        rest = "; the rest of the file was not read" if started else ""
        place = "" if error.line is None else f"line {error.line}"
        yield Skipped(str(source), place, f"{error}{rest if options.on_error == 'skip' else ''}")


def _pack(records: list[Record]) -> Batch:
    labels: list[str] = []
    sizes: list[int] = []
    for record in records:
        labels += record.nodes.labels
        sizes += record.nodes.sizes
    codes = {label: code for code, label in enumerate(dict.fromkeys(labels))}
    return Batch(
        offsets_of(np.array([len(record.nodes.sizes) for record in records], np.int64)),
        np.fromiter(sizes, np.int32, len(sizes)),
        np.fromiter(map(codes.__getitem__, labels), np.int32, len(labels)),
        arrow_strings(codes),
        arrow_strings(record.id for record in records),
    )
