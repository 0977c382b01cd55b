"""Dot-bracket structures: plain lines, FASTA-style records, and the output of folding tools."""

from collections import Counter
from dataclasses import replace
from functools import partial

from ted_dask.formats.document import KERNEL_BYTES, TITLE_NOTE, Document, Items
from ted_dask.formats.options import ReadOptions
from ted_dask.formats.records import Malformed, Nodes, excerpt
from ted_dask.formats.rna import base_pairs, tool_lines
from ted_dask.formats.rna.entries import Entry, Gatherer
from ted_dask.formats.text import is_comment, numbered_lines
from ted_dask.model.arrays import arrow_strings
from ted_dask.model.batch import Batch
from ted_dask.model.errors import InputError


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
        return gatherer.finished[0].nodes(options.drop_gaps)
    except Malformed as error:
        raise Malformed(str(error)) from None


def read(document: Document) -> Items:
    first_name = tool_lines.first_bare_name(document.head())
    gatherer = Gatherer(document.options, bare_names=first_name is not None)
    started = False
    for first, block in document.line_blocks():
        is_large, entry = len(block) >= KERNEL_BYTES, gatherer.entry
        if is_large and not (entry and (entry.bases or entry.header is not None)):
            from ted_dask.formats.scan_lines import scan_dotbracket

            if batch := scan_dotbracket(block, document.name, first):
                started = True
                gatherer.begin(None)
                yield from _finished(document, gatherer)
                yield batch
                continue
        for number, line in numbered_lines(first, block):
            line = line.strip()
            if not started and _is_title(line) and number != first_name:
                document.notes[TITLE_NOTE] += 1
                continue
            gatherer.take(number, line)
            started = started or gatherer.entry is not None
        yield from _finished(document, gatherer, in_bulk=is_large)
    gatherer.begin(None)
    yield from _finished(document, gatherer)
    if not started and document.notes[TITLE_NOTE]:
        raise Malformed("no line holds a dot-bracket structure")


def _is_title(line: str) -> bool:
    return not (is_comment(line) or line.startswith(">")) and tool_lines.is_prose(line)


def _finished(document: Document, gatherer: Gatherer, in_bulk: bool = False) -> Items:
    entries, gatherer.finished = gatherer.finished, []
    if in_bulk and (batch := _all_at_once(document, entries)):
        yield batch
        return
    to_nodes = partial(Entry.nodes, drop_gaps=document.options.drop_gaps)
    for entry in entries:
        yield document.record(entry.line, to_nodes, entry, entry.id)


def _all_at_once(document: Document, entries: list[Entry]) -> Batch | None:
    """None if any of them is bad."""
    from ted_dask.formats.scan_lines import scan_dotbracket

    name, drop_gaps = document.name, document.options.drop_gaps
    try:
        written = [entry.dot_bracket(drop_gaps) for entry in entries]
        ids = arrow_strings(entry.id or f"{name}:{entry.line}" for entry in entries)
    except InputError:
        return None
    plain, knotted = base_pairs.simplified("".join(structure + "\n" for structure, _ in written))
    batch = scan_dotbracket(plain, name, 1)
    if batch is None or len(batch) != len(entries):
        return None
    notes = Counter(note for _, notes in written for note in notes)
    document.notes.update(notes + Counter({base_pairs.PSEUDOKNOT_NOTE: knotted}))
    return replace(batch, ids=ids)
