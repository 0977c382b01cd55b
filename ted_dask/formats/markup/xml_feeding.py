"""The ways to feed XML to a parser. Each yields the elements that are records, and bad records.

A number among them counts records that were left to another reader. A 0 precedes each block.
To go on after a broken record, the text is cut into `pieces` at the edges of the records.
"""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from ted_dask.formats import document as documents
from ted_dask.formats.document import Document
from ted_dask.formats.markup.xml_parser import Parser
from ted_dask.formats.records import Malformed, check_record_bytes
from ted_dask.formats.text import decode

if TYPE_CHECKING:
    from ted_dask.formats.markup.record_ends import Marked

# The parser's tree stays in the CPU's cache when it is pruned this often.
_FEED_BYTES = 64 << 10
# A comment, CDATA section or instruction; a tag, sound or not; or one that the data cuts short.
_TOKEN = re.compile(
    rb"<(?:!--.*?-->|!\[CDATA\[.*?\]\]>|\?.*?\?>"
    rb"""|(?P<end>/)?(?P<name>[^\s<>/!?]++)(?:(?:"[^"<]*+"|'[^'<]*+'|[^<>"'])*+>"""
    rb"|(?=[^<]*+<)[^<>]*+>?)"
    rb"|(?P<short>!--|!\[CDATA\[|\?|[^<]*+\Z))",
    re.DOTALL,
)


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
    line, in_block, after_entity = opening.count(b"\n"), 0, b"&" in opening
    for piece, is_record in cut:
        if is_record and after_entity:  # it may have held a record, which a fault would take along
            parser.feed_record(b"")
            yield from parser.finished_records()
        after_entity = not is_record and (after_entity or b"&" in piece)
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


def pieces(
    blocks: Iterator[bytes], start: int, names: frozenset[str]
) -> Iterator[tuple[bytes, bool]]:
    """All the bytes, each piece with whether it is a record. The first is the file's opening.

    The root starts at `start`. Only tags of a record's own name are counted, so faults within it
    are passed over.
    """
    wanted = {name.encode() for name in names}
    data, at, line = b"", start, 1
    record: bytes | None = None
    depth, in_root, opened = 0, False, False
    for block in blocks:
        data += block
        cut = 0
        for token in _TOKEN.finditer(data, at):
            if token["short"] is not None:
                at = token.start()
                break
            name = token["name"]
            if name is None or record not in (None, name):
                continue
            if record is None:
                chosen = in_root if b"*" in wanted else name.rpartition(b":")[2] in wanted
                in_root = True
                if token["end"] or not chosen:
                    continue
                yield data[cut : token.start()], False
                cut, record, opened = token.start(), name, True
            depth += -1 if token["end"] else 0 if token[0].endswith(b"/>") else 1
            if depth == 0:
                yield data[cut : token.end()], True
                cut, record = token.end(), None
        else:
            at = len(data)
        if record is None and (opened or at > len(block) * 2):
            # Elements that are not records may run on for gigabytes.
            yield data[cut:at], False
            cut = at
        line += data.count(b"\n", 0, cut)
        data, at = data[cut:], at - cut
        check_record_bytes(len(data), line)
    if record is not None:
        raise Malformed(f"the record <{decode(record)}> is never closed", line)
    yield data, False
