"""XML, streamed: a file is one tree, or each `--record` element is."""

import codecs
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from lxml import etree

from ted_dask.formats import text
from ted_dask.formats.document import KERNEL_BYTES, Document, Items
from ted_dask.formats.markup.elements import Selector, check_size, from_element
from ted_dask.formats.markup.xml_feeding import in_turn, pieces, resuming, strictly
from ted_dask.formats.markup.xml_parser import (
    Parser,
    Prolog,
    declared_encoding,
    dtd_entities,
    noting_use,
    standard_declarations,
)
from ted_dask.formats.options import ReadOptions
from ted_dask.formats.records import Malformed, Nodes, Skipped, Values, may_pass_node_limit
from ted_dask.model.arrays import arrow_strings

NO_ID_NOTE = "records had no such id field, and were named by position"

_MARKUP_ENTITY = re.compile(rb"""<!ENTITY[^"']*+(?:"[^"]*?|'[^']*?)(?:<|&#x?0*+(?:60|3[cC]);)""")
_BATCH_BYTES = 4 << 20
_TWO_LINES = re.compile(rb"\s*+(<[^\n]*>)[ \t]*+\n\s*+<(?:\?xml\s|!DOCTYPE\s|[^!?/])")


class _Serialised(NamedTuple):
    """A record as lxml writes it: no entities, comments or CDATA are left to understand."""

    number: int
    id: str
    markup: bytes
    kept: Values


def parse(markup: str, options: ReadOptions) -> Nodes:
    text.check_decoded(markup)
    data = _without_declaration(markup.encode())
    parser = _parser_of(data, None, Selector(ReadOptions(drop_attributes=options.drop_attributes)))
    parser.feed(data)
    root = parser.close()
    if may_pass_node_limit(len(data)):
        check_size(root, options)
    return from_element(root, options)


def _parser_of(whole: bytes, entities: bytes | None, selector: Selector) -> Parser:
    prolog = Prolog.of(whole)
    return Parser(prolog, entities, selector, standard_declarations(whole) if prolog.dtd else b"")


def _without_declaration(start: bytes) -> bytes:
    """It no longer tells the encoding, and the parser would refuse a blank line before it."""
    return re.sub(rb"\A\s*<\?xml\s[^>]*\?>", lambda found: b"\n" * found[0].count(b"\n"), start)


def read(document: Document) -> Items:
    encoding = None if document.named_encoding else declared_encoding(document)
    blocks = document.unpadded_blocks(encoding)
    start = _without_declaration(next(blocks, b""))
    if not start.strip() and not any(block.strip() for block in blocks):
        return
    prolog, selector = Prolog.of(start), Selector(document.options)
    entities = dtd_entities(document, prolog)
    following = list(itertools.islice(blocks, 1))
    blocks, standard = itertools.chain([start], following, blocks), b""
    declared = start[: prolog.end] + (entities or b"")
    if prolog.dtd:
        blocks = noting_use(document, blocks, declared)
        standard = standard_declarations(None if following else start)
    new_parser = partial(Parser, prolog, entities, selector, standard)
    # An entity that holds markup could add records that only the parser sees.
    is_shared = bool(document.turn and prolog.root) and not _MARKUP_ENTITY.search(declared)
    is_by_line = _has_document_a_line(start, entities)
    if is_by_line:
        document.notes["files were read as one XML document a line"] += 1
        found = _line_by_line(document, blocks, entities, selector)
    elif not selector.names or prolog.root in selector.names:
        found = strictly(new_parser(), blocks)
    elif document.options.on_error == "skip":
        found = resuming(
            document, new_parser, pieces(blocks, prolog.end, selector.names), is_shared
        )
    elif is_shared:
        from ted_dask.formats.markup.record_ends import marked

        found = in_turn(document, new_parser(), marked(blocks, prolog.end, selector.names))
    else:
        found = strictly(new_parser(), blocks)
    yield from _records(document, found, selector, is_whole=not (is_by_line or selector.names))


def _records(document: Document, found: Iterator[Any], selector: Selector, is_whole: bool) -> Items:
    """`found` comes from `xml_feeding`. With `is_whole`, the one element is the whole file."""
    waiting: list[_Serialised] = []
    count = size = 0
    try:
        for item in found:
            count += item if isinstance(item, int) else 1
            if not isinstance(item, int | Skipped):
                markup = etree.tostring(item, encoding="utf-8", with_tail=False)
                try:
                    if may_pass_node_limit(len(markup)):
                        check_size(item, document.options)
                except Malformed as error:
                    item = Skipped(str(document.source), f"record {count}", str(error))
            if isinstance(item, int | Skipped):
                yield from _convert(document, waiting)  # a bad record keeps its place among them
                waiting, size = [], 0
                if isinstance(item, Skipped):
                    yield item
                continue
            id = selector.id_of(item)
            if id is None and document.options.id_column:
                document.notes[NO_ID_NOTE] += 1
            id = id or (document.name if is_whole else f"{document.name}:{count}")
            waiting.append(_Serialised(count, id, markup, selector.kept_of(item)))
            del item  # lxml frees an element quickly only when nothing refers to it
            size += len(markup)
            if size >= _BATCH_BYTES:
                yield from _convert(document, waiting)
                waiting, size = [], 0
    except Malformed:
        yield from _convert(document, waiting)
        raise
    yield from _convert(document, waiting)
    document.notes.update(selector.id_notes())
    selector.check_found(count)


def _has_document_a_line(start: bytes, entities: bytes | None) -> bool:
    """Whether the first line is a whole document, and the next starts another."""
    if not (lines := _TWO_LINES.match(start)):
        return False
    try:
        parser = _parser_of(lines[1], entities, Selector(ReadOptions()))
        parser.feed(lines[1])
        parser.close()
    except Malformed:
        return False
    return True


def _line_by_line(
    document: Document, blocks: Iterable[bytes], entities: bytes | None, selector: Selector
) -> Iterator[Any]:
    for first, block in text.whole_lines(blocks):
        yield 0
        document.enter_block()
        for number, line in enumerate(block.split(b"\n"), first):
            if not (line := _without_declaration(line.removeprefix(codecs.BOM_UTF8)).strip()):
                continue
            if not (document.is_own or selector.names):
                yield 1
                continue
            try:
                yield from list(strictly(_parser_of(line, entities, selector), [line]))
            except Malformed as error:
                yield document.bad(number, str(error))


def _convert(document: Document, records: list[_Serialised]) -> Items:
    if not records or not document.is_own:
        return
    options = document.options
    ids = [record.id for record in records]
    markup = b"".join(record.markup for record in records)
    if len(markup) >= KERNEL_BYTES:
        from ted_dask.formats.markup.scan_xml import scan_xml
        from ted_dask.formats.packing import kept_columns

        if batch := scan_xml(markup, arrow_strings(ids), options):
            yield replace(batch, kept=kept_columns(options.keep, [r.kept for r in records]))
            return
    parser = etree.XMLParser(huge_tree=True, resolve_entities=False, collect_ids=False)
    for record, id in zip(records, ids, strict=True):
        element = etree.fromstring(record.markup, parser)
        to_nodes = partial(from_element, options=options)
        yield document.record(record.number, to_nodes, element, id, "record", record.kept)
