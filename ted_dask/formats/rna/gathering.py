"""Gathers the lines of dot-bracket text into entries, one for each structure."""

import re
from dataclasses import dataclass, field

from ted_dask.formats.options import ReadOptions
from ted_dask.formats.records import Malformed, Nodes, check_record_bytes
from ted_dask.formats.rna import base_pairs, symbols, tool_lines
from ted_dask.formats.rna.tool_lines import Line
from ted_dask.formats.text import check_decoded, is_comment

FURTHER_NOTE = "records had further structures; the first was read, and --all-structures reads all"
JOINED_NOTE = (
    "records had several balanced lines under one header, read as one wrapped structure; "
    "--all-structures reads each line"
)
SPLIT_NOTE = "headers had several balanced lines of one length, read as one structure each"

_PLAIN_WITH_ENERGY = re.compile(r"([.(][][(){}<>.]{2,}+) ?((?<= )\( *+-?[\d.]++\)|)")
_LOOP_TYPES = re.compile(r"[SHBIMXE]+")  # bpRNA's line under the structure
_WRAPPED_WUSS = re.compile(r">[][<>(){}.,:_~-]*+")


def _is_balanced(structure: str) -> bool:
    return all(structure.count(left) == structure.count(right) for left, right in ("()", "<>"))


@dataclass(slots=True)
class Entry:
    """The lines of one structure and of its sequence."""

    line: int
    header: str | None = None
    name: str | None = None  # on the structure's own line
    rank: int = 1  # among the structures of its record
    sequence: list[str] = field(default_factory=list)
    bases: int = 0  # in the sequence
    structure: list[str] = field(default_factory=list)
    structure_lines: list[int] = field(default_factory=list)
    covered: int = 0  # by the structure
    breaks: int = 0  # `+` signs that part strands, unless a G-quadruplex turns up
    has_quadruplex: bool = False
    score: str = ""
    has_marks: bool = False  # in the sequence: gaps or strand breaks
    ended: bool = False  # by a score, or by a further structure
    notes: tuple[str, ...] = ()
    is_plain: bool = False  # known to need no checks, and to have no symbol of special meaning

    @property
    def id(self) -> str | None:
        if self.header and self.rank > 1:
            return f"{self.header}:{self.rank}"
        return self.header or self.name

    @property
    def is_complete(self) -> bool:
        return self.ended or 0 < self.bases <= self.covered

    def takes(self, line: Line) -> bool:
        if line.is_sequence and self.header is not None:
            return not self.ended and self.covered in (0, self.bases)
        if line.is_sequence:
            return not self.structure
        if self.is_complete:
            return self.header is not None or _positions(line.content) == self.bases
        return self.header is not None or self.bases > 0

    def add(self, number: int, line: Line) -> None:
        content, self.is_plain = line.content, False
        length = len(content) - content.count("&")
        if line.is_sequence:
            self.sequence.append(content)
            self.has_marks = self.has_marks or not content.isalpha()
            self.bases += length - content.count("+")
        else:
            self.structure.append(content)
            self.structure_lines.append(number)
            self.covered += length
            if "+" in content and not self.has_quadruplex:
                self.has_quadruplex = symbols.has_quadruplex(content)
                self.covered += self.breaks if self.has_quadruplex else -content.count("+")
                self.breaks += content.count("+")
            self.score, self.ended, self.name = line.score, bool(line.score), line.name
        # A line held costs about 64 bytes beside its text.
        held = 64 * (len(self.structure) + len(self.sequence))
        check_record_bytes(self.bases + self.covered + held, self.line)

    def adds_plainly(self, number: int, text: str) -> bool:
        """A short cut for most lines of large files: the one sequence, then the one structure."""
        if not self.bases and text.isascii() and text.encode().isalpha():  # quicker as bytes
            self.sequence, self.bases = [text], len(text)
        elif plain := _PLAIN_WITH_ENERGY.fullmatch(text):
            self.structure, self.structure_lines = [plain[1]], [number]
            self.covered, self.score, self.ended = plain.end(1), plain[2], bool(plain[2])
            fits = self.bases in (0, self.covered)
            self.is_plain = fits and "<" not in text and not self.has_marks
        else:
            return False
        return True

    def sibling(self, number: int, rank: int) -> "Entry":
        """An entry for another structure of the same record."""
        return Entry(number, self.header, None, rank, self.sequence[:], self.bases)

    @property
    def has_whole_lines(self) -> bool:
        """Whether each line could be a structure, with no sequence to tell."""
        return not self.bases and all(map(_is_balanced, self.structure))

    def dot_bracket(self, options: ReadOptions) -> tuple[str, tuple[str, ...]]:
        """The structure and its notes. Raises Malformed if the lines do not fit together."""
        if not self.structure:
            what = "sequence" if self.bases else "header"
            raise Malformed(f"the {what} has no dot-bracket structure after it")
        structure, notes = "".join(self.structure), self.notes
        if self.is_plain and not options.knots:
            return structure, notes
        check_decoded(structure)
        if self.bases and self.bases != self.covered:
            base_pairs.from_structure(structure)  # a fault in it is the likelier cause
            raise Malformed(
                f"the structure has {self.covered} positions, its sequence {self.bases}"
            )
        if len(self.structure) > 1 and self.has_whole_lines:
            *full, last = map(len, self.structure)
            if len(set(full)) > 1 or last > full[0]:
                raise Malformed(
                    f"one header has {len(self.structure)} structures; give each a header, "
                    "or use --all-structures"
                )
            notes += (JOINED_NOTE,)
        structure, more = symbols.as_dot_bracket(structure, "".join(self.sequence), options)
        return structure, notes + more

    def nodes(self, options: ReadOptions) -> Nodes:
        try:
            structure, notes = self.dot_bracket(options)
            nodes = base_pairs.from_structure(structure)
        except Malformed as error:
            raise Malformed(str(error), next(iter(self.structure_lines), None)) from None
        return nodes._replace(notes=nodes.notes + notes)


def _positions(structure: str) -> int:
    breaks = 0 if symbols.has_quadruplex(structure) else structure.count("+")
    return len(structure) - structure.count("&") - breaks


class Gatherer:
    """Takes stripped lines one by one, and adds each entry to `finished` once it has ended."""

    def __init__(self, options: ReadOptions, bare_names: bool = False) -> None:
        self.entry: Entry | None = None
        self.finished: list[Entry] = []
        self._all_structures, self._bare_names = options.all_structures, bare_names
        self._in_annotations = False

    def take(self, number: int, text: str) -> None:
        entry = self.entry
        if entry and not entry.structure and entry.adds_plainly(number, text):
            return
        if (header := tool_lines.HEADER.match(text)) and not self._continues_wuss(text):
            name = text[header.end() :].strip()
            # CONTRAfold puts a header of its own between the sequence and the structure.
            if not (name == "structure" and entry and entry.bases and not entry.structure):
                self.begin(Entry(number, name))
            return
        if not text or self._in_annotations or is_comment(text) or tool_lines.is_remark(text):
            return
        line = tool_lines.split(text)
        if self._bare_names and self._is_name(text, line):
            self.begin(Entry(number, text))
        elif not line.is_sequence and tool_lines.is_numbers(text, bool(entry and entry.ended)):
            return
        elif entry is None or (line.is_sequence and not entry.structure):
            self._add(number, line)
        elif line.is_sequence:
            self._after_structure(entry, number, line)
        elif entry.ended and not entry.bases and tool_lines.is_local(line.score):
            self._add_sibling(entry, number, line)
        elif entry.is_complete and entry.takes(line):
            self._further(entry, number, line)
        else:
            self._add(number, line)

    def _add(self, number: int, line: Line) -> None:
        if self.entry is None or not self.entry.takes(line):
            self.begin(Entry(number))
        assert self.entry is not None
        self.entry.add(number, line)

    def _add_sibling(self, entry: Entry, number: int, line: Line) -> None:
        self.begin(sibling := entry.sibling(number, entry.rank + 1))
        sibling.add(number, line)

    def _continues_wuss(self, text: str) -> bool:
        """A wrapped line of WUSS may start with `>`."""
        entry = self.entry
        if entry is None or entry.is_complete or not _WRAPPED_WUSS.fullmatch(text):
            return False
        return sum(line.count("<") - line.count(">") for line in entry.structure[-1000:]) > 0

    def _is_name(self, text: str, line: Line) -> bool:
        entry = self.entry
        if entry is None:
            return True
        return bool(entry.structure) and (line.is_sequence or tool_lines.could_be_name(text))

    def _after_structure(self, entry: Entry, number: int, line: Line) -> None:
        """Letters after a structure: a tool's annotations, or else more sequence."""
        is_described = entry.header is not None and len(line.content) == entry.covered
        if is_described and _LOOP_TYPES.fullmatch(line.content):
            self._in_annotations = True
        elif not entry.bases and tool_lines.is_local(entry.score):
            self.begin(None)  # RNALfold ends with the whole sequence, and then its energy
        else:
            self._add(number, line)

    def _further(self, entry: Entry, number: int, line: Line) -> None:
        """A structure line for an entry that has its structure already."""
        if _positions(line.content) != entry.covered and (entry.bases or not self._all_structures):
            entry.add(number, line)  # the mismatch is reported with the entry
        elif not self._all_structures:
            entry.ended, entry.notes = True, (FURTHER_NOTE,)
        # After its best structure, RNAfold -p draws pair probabilities, which are no structure.
        elif not (entry.score.startswith("(") and line.score.startswith("[")):
            self._add_sibling(entry, number, line)

    def begin(self, entry: Entry | None) -> None:
        self._close()
        self.entry, self._in_annotations = entry, False

    def _close(self) -> None:
        entry = self.entry
        if entry is None:
            return
        lines = entry.structure
        if not (
            len(lines) > 1 and entry.has_whole_lines and (self._all_structures or _are_alike(lines))
        ):
            self.finished.append(entry)
            return
        for at, number in enumerate(entry.structure_lines):
            part = entry.sibling(number, entry.rank + at)
            part.add(number, Line(lines[at], False))
            part.notes = () if at or self._all_structures else (SPLIT_NOTE,)
            self.finished.append(part)


def _are_alike(lines: list[str]) -> bool:
    """Wrapping seldom fills the last line and also closes every pair on the line that opens it."""
    return len(set(map(len, lines))) == 1 and sum("(" in s or "<" in s for s in lines) > 1
