"""Dot-bracket structures: plain lines, FASTA-style records, and the output of folding tools."""

import re
from functools import partial

from ted_dask.formats.document import KERNEL_BYTES, TITLE_NOTE, Document, Items
from ted_dask.formats.options import ReadOptions
from ted_dask.formats.records import Malformed, Nodes, Structure, excerpt
from ted_dask.formats.rna import base_pairs, tool_lines
from ted_dask.formats.rna.gathering import Entry, Gatherer
from ted_dask.formats.text import check_decoded, is_comment, numbered_lines

# Not a wrapped line of WUSS, nor the header that CONTRAfold puts inside a record.
_SURE_HEADER = re.compile(rb"\n(?:>[ \t]*+(?!structure\b)[A-Za-z0-9]|#Name:)")
_LOOKED_BACK = 64 << 10


def parse(text: str, options: ReadOptions) -> Nodes:
    if tool_lines.PLAIN.fullmatch(text):
        return base_pairs.from_structure(text)
    gatherer = Gatherer(options)
    for number, line in enumerate(text.splitlines(), 1):
        gatherer.take(number, line.strip())
    gatherer.begin(None)
    if len(gatherer.finished) != 1:
        raise Malformed(f"{excerpt(text)} holds {len(gatherer.finished)} structures, not one")
    try:
        return gatherer.finished[0].nodes(options)
    except Malformed as error:
        raise Malformed(str(error)) from None


def read(document: Document) -> Items:
    first_name = tool_lines.first_bare_name(document.head())
    gatherer = Gatherer(document.options, bare_names=first_name is not None)
    started = False
    for first, block in document.line_blocks():
        entry = gatherer.entry
        if len(block) >= KERNEL_BYTES and not (entry and (entry.bases or entry.header is not None)):
            from ted_dask.formats.scan_lines import scan_dotbracket

            if batch := scan_dotbracket(block, document.name, first):
                started = True
                gatherer.begin(None)
                yield from _finished(document, gatherer)
                yield batch
                continue
        lines = (first, block) if document.is_own else _from_last_header(first, block)
        for number, line in numbered_lines(*lines):
            line = line.strip()
            if not started and _is_title(line) and number != first_name:
                document.notes[TITLE_NOTE] += 1
                continue
            gatherer.take(number, line)
            started = started or gatherer.entry is not None
        yield from _finished(document, gatherer)
    gatherer.begin(None)
    yield from _finished(document, gatherer)
    if not started and document.notes[TITLE_NOTE]:
        raise Malformed("no line holds a dot-bracket structure")


def _is_title(line: str) -> bool:
    return not (is_comment(line) or line.startswith(">")) and tool_lines.is_prose(line)


def _from_last_header(first: int, block: bytes) -> tuple[int, bytes]:
    """The lines that decide what entry is open after the block, and the number of the first."""
    headers = list(_SURE_HEADER.finditer(block, max(len(block) - _LOOKED_BACK, 0)))
    start = headers[-1].start() + 1 if headers else 0
    return first + block.count(b"\n", 0, start), block[start:]


def _finished(document: Document, gatherer: Gatherer) -> Items:
    entries, gatherer.finished = gatherer.finished, []
    to_nodes = partial(Entry.nodes, options=document.options)
    for entry in entries if document.is_own else ():
        yield _sound(document, entry) or document.record(entry.line, to_nodes, entry, entry.id)


def _sound(document: Document, entry: Entry) -> Structure | None:
    """None if it may have a fault, which the plain way then names."""
    id = entry.id or f"{document.name}:{entry.line}"
    try:
        structure, notes = entry.dot_bracket(document.options)
        check_decoded(id)
    except Malformed:
        return None
    simple = base_pairs.simplified(structure)
    return simple and Structure(id, simple[0], simple[1] + notes)
