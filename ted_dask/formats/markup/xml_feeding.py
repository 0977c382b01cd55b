"""The ways to feed XML to a parser. Each yields the elements that are records, and bad records.

A number among them counts records that were left to another reader. A 0 precedes each block.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from ted_dask.formats import document as documents
from ted_dask.formats.document import Document
from ted_dask.formats.markup.xml_parser import Parser
from ted_dask.formats.records import Malformed

if TYPE_CHECKING:
    from ted_dask.formats.markup.record_ends import Marked

# The parser's tree stays in the CPU's cache when it is pruned this often.
_FEED_BYTES = 64 << 10


def strictly(parser: Parser, blocks: Iterable[bytes]) -> Iterator[Any]:
    for block in blocks:
        yield from _fed(parser, block)
    parser.close()
    yield from parser.finished_records(closed=True)


def _fed(parser: Parser, data: bytes, ends_a_record: bool = False) -> Iterator[Any]:
    for at in range(0, len(data), _FEED_BYTES):
        is_last = ends_a_record and at + _FEED_BYTES >= len(data)
        (parser.feed_record if is_last else parser.feed)(data[at : at + _FEED_BYTES])
        yield from parser.finished_records()


def in_turn(document: Document, parser: Parser, blocks: "Iterable[Marked]") -> Iterator[Any]:
    """Of another reader's records, the parser gets only the first under each parent."""
    for data, ends, first_siblings in blocks:
        yield 0
        document.enter_block()
        at = 0
        if document.is_own and len(ends):
            yield from _fed(parser, data[: (at := ends[-1])], ends_a_record=True)
        elif len(ends):
            for first, stop in itertools.pairwise([*first_siblings.tolist(), len(ends)]):
                yield from _fed(parser, data[at : ends[first]], ends_a_record=True)
                parser.lines_missed += data.count(b"\n", ends[first], at := ends[stop - 1])
                yield stop - first - 1
        yield from _fed(parser, data[at:])
    yield from strictly(parser, [])


def resuming(
    document: Document,
    new_parser: Callable[[], Parser],
    cut: Iterator[tuple[bytes, bool]],
    is_shared: bool,
) -> Iterator[Any]:
    """Feed record by record. After a fault, a new parser gets the file's opening and goes on."""
    opening, _ = next(cut)
    parser = new_parser()
    parser.feed(opening)
    line, in_block = opening.count(b"\n"), 0
    for piece, is_record in cut:
        line += piece.count(b"\n")
        if is_shared and (in_block := in_block + len(piece)) >= documents.BLOCK_BYTES:
            yield (in_block := 0)
            document.enter_block()
        if is_record and not document.is_own:
            parser.lines_missed += piece.count(b"\n")
            yield 1
            continue
        try:
            (parser.feed_record if is_record else parser.feed)(piece)
        except Malformed as error:
            yield document.bad(error.line, str(error))
            parser = new_parser()
            parser.feed(opening)
            parser.lines_missed = line - opening.count(b"\n")
        else:
            yield from parser.finished_records()
    yield from strictly(parser, [])
