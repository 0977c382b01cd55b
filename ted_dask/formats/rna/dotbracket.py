"""Dot-bracket structures: plain lines, FASTA-style records, bpRNA .dbn and RNAfold output."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from ted_dask.formats.document import KERNEL_BYTES, TITLE_NOTE, Document, Items
from ted_dask.formats.records import Malformed, Nodes, check_record_bytes, excerpt
from ted_dask.formats.rna import base_pairs
from ted_dask.formats.text import check_decoded, is_comment, numbered_lines
from ted_dask.model.arrays import arrow_strings
from ted_dask.model.batch import Batch
from ted_dask.model.errors import InputError

FURTHER_NOTE = "records had further structures; the first was read"
JOINED_NOTE = "records had several balanced lines under one header, read as one wrapped structure"

_HEADER = re.compile(r">|#\s*name\s*:", re.IGNORECASE)
_REMARK = re.compile(r"frequency of mfe|free energ(y|ies)|ensemble diversity", re.IGNORECASE)
_ENERGY = re.compile(r"[([{]\s*[-+\u2212]?\d|(?<=\s)(?:[-+\u2212]?\d|[#;])")
_PLAIN = re.compile(r"[.()]+")
_SEQUENCE = re.compile(r"[A-Za-z&+*.~_-]+")
_BASES = re.compile(r"[ACGTUNRYKMSWBDHVIPX&+.\s-]+", re.IGNORECASE)
_RUN = re.compile(r"[()<>[\]{}.]{3}|\(\)")


def _content(line: str) -> tuple[str, bool]:
    """A line without its trailing energy or comment, and whether it had one."""
    if line.isalpha() or _PLAIN.fullmatch(line) or not (energy := _ENERGY.search(line, 1)):
        return line, False
    return line[: energy.start()].rstrip(), True


def _is_sequence(content: str) -> bool:
    if content.isascii() and content.isalpha():
        return True
    if not _SEQUENCE.fullmatch(content) or not content.strip("&+*.~_-"):
        return False
    if "." not in content:
        return True
    # Gaps in a sequence, or pseudoknot letters among dots? Those pair off by case.
    upper, lower = (sum(map(test, content)) for test in (str.isupper, str.islower))
    return upper != lower and upper + lower > content.count(".")


def _is_title(line: str) -> bool:
    if _RUN.search(line) or _BASES.fullmatch(_content(line)[0]):
        return False
    return any(map(str.isalnum, line))


def _bases(text: str) -> int:
    return len(text) - text.count("&") - text.count("+")


def _is_balanced(structure: str) -> bool:
    return structure.count("(") == structure.count(")")


@dataclass
class _Entry:
    """The lines of one record, gathered."""

    line: int
    header: str | None = None
    bases: int = 0  # in its sequence lines
    covered: int = 0  # by its structure lines
    structure: list[str] = field(default_factory=list)
    structure_line: int | None = None
    ended: bool = False  # by an energy, or by a further structure
    further: bool = False

    @property
    def is_complete(self) -> bool:
        return self.ended or 0 < self.bases <= self.covered

    def takes(self, content: str, is_sequence: bool) -> bool:
        if is_sequence and self.header is not None:
            return not self.ended and self.covered in (0, self.bases)
        if is_sequence:
            return not self.structure
        if self.is_complete:
            return self.header is not None or _bases(content) == self.bases
        return self.header is not None or self.bases > 0

    def add(self, line: int, content: str, is_sequence: bool, has_energy: bool) -> None:
        if is_sequence:
            self.bases += _bases(content)
        elif self.is_complete and _bases(content) == self.covered:
            self.ended = self.further = True
        else:
            self.structure.append(content)
            self.structure_line = self.structure_line or line
            self.covered += _bases(content)
            self.ended = has_energy
        # A line held costs about 64 bytes beside its text.
        check_record_bytes(self.bases + self.covered + 64 * len(self.structure), self.line)

    def nodes(self) -> Nodes:
        if not self.structure:
            what = "sequence" if self.bases else "header"
            raise Malformed(f"the {what} has no dot-bracket structure after it")
        try:
            structure = "".join(self.structure)
            check_decoded(structure)
            labels, sizes, notes = base_pairs.from_structure(structure)
        except Malformed as error:
            raise Malformed(str(error), self.structure_line) from None
        return Nodes(labels, sizes, notes + self.layout_notes())

    def layout_notes(self) -> tuple[str, ...]:
        """Raises Malformed if the lines do not fit together."""
        if self.bases and self.bases != self.covered:
            cause = f"the structure has {self.covered} positions, its sequence {self.bases}"
            raise Malformed(cause, self.structure_line)
        notes = (FURTHER_NOTE,) if self.further else ()
        if self.bases or len(self.structure) < 2 or not all(map(_is_balanced, self.structure)):
            return notes
        *full, last = map(len, self.structure)
        if len(set(full)) > 1 or last > full[0]:
            raise Malformed(
                f"one header has {len(self.structure)} structures; give each a header, or none"
            )
        return (*notes, JOINED_NOTE)


class _Gatherer:
    """Takes lines one by one and hands back each record that is finished."""

    def __init__(self) -> None:
        self.entry: _Entry | None = None

    def take(self, number: int, line: str) -> _Entry | None:
        if header := _HEADER.match(line):
            return self.begin(_Entry(number, line[header.end() :].strip()))
        if not line or is_comment(line) or (" " in line and _REMARK.match(line)):
            return None
        content, has_energy = _content(line)
        is_sequence = _is_sequence(content)
        finished = None
        if self.entry is None or not self.entry.takes(content, is_sequence):
            finished = self.begin(_Entry(number))
        assert self.entry is not None
        self.entry.add(number, content, is_sequence, has_energy)
        return finished

    def begin(self, entry: _Entry | None) -> _Entry | None:
        finished, self.entry = self.entry, entry
        return finished


def parse(text: str) -> Nodes:
    if _PLAIN.fullmatch(text):
        return base_pairs.from_structure(text)
    gatherer = _Gatherer()
    entries = [gatherer.take(n, line.strip()) for n, line in enumerate(text.splitlines(), 1)]
    found = [entry for entry in (*entries, gatherer.entry) if entry is not None]
    if len(found) != 1:
        raise Malformed(f"{excerpt(text)} holds {len(found)} structures, not one")
    try:
        return found[0].nodes()
    except Malformed as error:
        raise Malformed(str(error)) from None


def read(document: Document) -> Items:
    gatherer = _Gatherer()
    started = False
    for first, block in document.line_blocks():
        is_large, entry = len(block) >= KERNEL_BYTES, gatherer.entry
        if is_large and not (entry and (entry.bases or entry.header is not None)):
            from ted_dask.formats.scan_lines import scan_dotbracket

            if batch := scan_dotbracket(block, document.name, first):
                started = True
                yield from _one_by_one(document, [gatherer.begin(None)])
                yield batch
                continue
        entries = []
        for number, line in numbered_lines(first, block):
            line = line.strip()
            if not started and not (is_comment(line) or line.startswith(">")) and _is_title(line):
                document.notes[TITLE_NOTE] += 1
                continue
            if finished := gatherer.take(number, line):
                entries.append(finished)
            started = started or gatherer.entry is not None
        batch = _all_at_once(document, entries) if is_large else None
        yield from [batch] if batch else _one_by_one(document, entries)
    yield from _one_by_one(document, [gatherer.entry])
    if not started and document.notes[TITLE_NOTE]:
        raise Malformed("no line holds a dot-bracket structure")


def _one_by_one(document: Document, entries: Iterable[_Entry | None]) -> Items:
    for entry in filter(None, entries):
        yield document.record(entry.line, _Entry.nodes, entry, entry.header)


def _all_at_once(document: Document, entries: list[_Entry]) -> Batch | None:
    """None if any of them is bad."""
    from ted_dask.formats.scan_lines import scan_dotbracket

    name = document.name
    try:
        notes = Counter(note for entry in entries for note in entry.layout_notes())
        ids = arrow_strings(entry.header or f"{name}:{entry.line}" for entry in entries)
    except InputError:
        return None
    lines = "".join("".join(entry.structure) + "\n" for entry in entries)
    plain, knotted = base_pairs.simplified(lines)
    batch = scan_dotbracket(plain, name, 1)
    if batch is None or len(batch) != len(entries):
        return None
    document.notes.update(notes + Counter({base_pairs.PSEUDOKNOT_NOTE: knotted}))
    return replace(batch, ids=ids)
