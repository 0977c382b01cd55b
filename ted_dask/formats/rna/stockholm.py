"""Stockholm alignments: the consensus structure, projected on each sequence."""

import re
from dataclasses import dataclass, field
from functools import cached_property, partial

from ted_dask.formats.document import TITLE_NOTE, Document, Items
from ted_dask.formats.options import ReadOptions
from ted_dask.formats.records import Malformed, Nodes, excerpt
from ted_dask.formats.rna import base_pairs
from ted_dask.formats.rna.symbols import GAPS, AlignedStructure

MAX_ALIGNMENT_BYTES = 1 << 30

_NOT_RNA = "the alignment is of proteins, not RNA, so it has no base pairs to compare"
_AMINO_ACIDS_ONLY = "EFILPQ"
_PROTEIN_STATES = re.compile(r"[.\-X]*+[HGIEBTSC][.\-XHGIEBTSC]*+")  # DSSP's letters


def _is_protein(aligned: str) -> bool:
    letters = sum(map(str.isalpha, aligned))
    return 5 * sum(map(aligned.upper().count, _AMINO_ACIDS_ONLY)) > letters


def _structure(wuss: str, options: ReadOptions) -> AlignedStructure:
    if _PROTEIN_STATES.fullmatch(wuss):
        raise Malformed(_NOT_RNA)
    return AlignedStructure.of(wuss, options)


@dataclass
class _Alignment:
    size: int = 0
    first_lines: dict[str, int] = field(default_factory=dict)
    sequences: dict[str, list[str]] = field(default_factory=dict)
    own_structures: dict[str, list[str]] = field(default_factory=dict)
    consensus: list[str] = field(default_factory=list)
    consensus_line: int = 0
    in_block: set[str] = field(default_factory=set)  # the names since the last blank line
    repeats: dict[str, int] = field(default_factory=dict)  # where a block has a name again
    # By tag: #=GF lines under no name, and #=GS lines under their sequence's.
    notes: dict[tuple[str, str], list[str]] = field(default_factory=dict)

    def add(self, number: int, words: list[str]) -> None:
        kind = words[0].upper()
        if kind == "#=GC" and len(words) > 2 and words[1].lower() == "ss_cons":
            self.consensus += words[2:]
            self.consensus_line = self.consensus_line or number
        elif kind == "#=GR" and len(words) > 3 and words[2].upper() == "SS":
            self.own_structures.setdefault(words[1], []).extend(words[3:])
        elif kind == "#=GF" and len(words) > 2:
            self.notes.setdefault(("", words[1]), []).extend(words[2:])
        elif kind == "#=GS" and len(words) > 3:
            self.notes.setdefault((words[1], words[2]), []).extend(words[3:])
        elif not kind.startswith(("#", ";")):
            if words[0] in self.in_block:
                self.repeats.setdefault(words[0], number)
            self.in_block.add(words[0])
            self.first_lines.setdefault(words[0], number)
            self.sequences.setdefault(words[0], []).extend(words[1:])
        self.size += sum(map(len, words)) + 100
        if self.size > MAX_ALIGNMENT_BYTES:
            raise Malformed("one alignment takes more than 1 GiB, which is the limit", number)

    def records(self, document: Document) -> Items:
        options = document.options
        consensus: AlignedStructure | Malformed | None = None
        try:
            consensus = _structure("".join(self.consensus), options) if self.consensus else None
        except Malformed as error:
            cause = _NOT_RNA if str(error) == _NOT_RNA else f"SS_cons is {error}"
            consensus = Malformed(cause, self.consensus_line)
        to_nodes = partial(self._nodes, consensus, options)
        for name, line in self.first_lines.items():
            kept = tuple(self._note(name, tag) for tag in options.keep)
            yield document.record(line, to_nodes, name, name, kept=kept)

    @cached_property
    def _width(self) -> int:
        return min(sum(map(len, parts)) for parts in self.sequences.values())

    def _note(self, name: str, tag: str) -> str | None:
        return " ".join(self.notes.get((name, tag)) or self.notes.get(("", tag), ())) or None

    def _nodes(
        self, consensus: AlignedStructure | Malformed | None, options: ReadOptions, name: str
    ) -> Nodes:
        if isinstance(consensus, Malformed):
            raise Malformed(str(consensus), consensus.line)
        aligned, own = "".join(self.sequences[name]), self.own_structures.get(name)
        # Blocks may follow one another with nothing between them, so a repeat alone is no fault.
        if name in self.repeats and len(aligned) != (
            consensus.columns if consensus else self._width
        ):
            raise Malformed(
                f"the name {name!r} repeats; each sequence needs a name of its own",
                self.repeats[name],
            )
        structure = consensus or (_structure("".join(own), options) if own else None)
        if not (structure and structure.pairs) and _is_protein(aligned):
            raise Malformed(_NOT_RNA)
        if structure is None:
            raise Malformed("the alignment has no '#=GC SS_cons' line, so there is no structure")
        if len(aligned) != structure.columns:
            raise Malformed(
                f"the sequence has {len(aligned)} columns, its structure {structure.columns}"
            )
        plain, notes = structure.project([symbol not in GAPS for symbol in aligned])
        return base_pairs.from_structure(plain)._replace(notes=notes)


def read(document: Document) -> Items:
    alignment = _Alignment()
    for number, line in document.lines():
        words = line.split()
        if words == ["//"]:
            yield from alignment.records(document)
            alignment = _Alignment()
        elif "".join(words[:2]).upper().startswith("#STOCKHOLM") and _is_title(alignment):
            document.notes[TITLE_NOTE] += len(alignment.sequences)
            alignment = _Alignment()
        elif not words:
            alignment.in_block.clear()
        elif not words[0].startswith("//"):
            alignment.add(number, words)
    for name, number in alignment.first_lines.items():
        cause = f"the alignment that holds {excerpt(name)} does not end with '//'; is it cut short?"
        raise Malformed(cause, number)


def _is_title(alignment: _Alignment) -> bool:
    """Whether what came before a header was a few lines of prose."""
    has_structure = alignment.consensus or alignment.own_structures
    return 0 < len(alignment.sequences) <= 5 and not has_structure
