"""Stockholm alignments: the consensus structure, projected on each sequence."""

from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate

from ted_dask.formats.document import TITLE_NOTE, Document, Items
from ted_dask.formats.records import Malformed, Nodes, excerpt
from ted_dask.formats.rna import base_pairs

MAX_ALIGNMENT_BYTES = 1 << 30

_GAPS = ".-_~"
_OPENING = {">": "<", ")": "(", "]": "[", "}": "{"}


@dataclass(frozen=True)
class _Structure:
    """A line of WUSS: all four kinds of bracket pair, and letters mark pseudoknots."""

    columns: int
    pairs: list[base_pairs.Pair]
    letters: list[int]

    @classmethod
    def of(cls, wuss: str) -> "_Structure":
        open_at: dict[str, list[int]] = {bracket: [] for bracket in _OPENING.values()}
        pairs = []
        for column, symbol in enumerate(wuss):
            if symbol in open_at:
                open_at[symbol].append(column)
            elif symbol in _OPENING:
                if not open_at[_OPENING[symbol]]:
                    raise Malformed(
                        f"unbalanced: the {symbol!r} in column {column + 1} closes nothing"
                    )
                pairs.append((open_at[_OPENING[symbol]].pop(), column))
        for symbol, columns in open_at.items():
            if columns:
                raise Malformed(
                    f"unbalanced: the {symbol!r} in column {columns[-1] + 1} is never closed"
                )
        return cls(len(wuss), pairs, [c for c, symbol in enumerate(wuss) if symbol.isalpha()])

    def project(self, aligned: str) -> Nodes:
        """Gaps vanish, and a base whose partner is a gap is unpaired."""
        if len(aligned) != self.columns:
            raise Malformed(
                f"the sequence has {len(aligned)} columns, its structure {self.columns}"
            )
        present = [symbol not in _GAPS for symbol in aligned]
        before = [0, *accumulate(present)]
        pairs = [(before[i], before[j]) for i, j in self.pairs if present[i] and present[j]]
        nodes = base_pairs.from_pairs(before[-1], pairs)
        if any(present[column] for column in self.letters):
            return nodes._replace(notes=(*nodes.notes, base_pairs.PSEUDOKNOT_NOTE))
        return nodes


@dataclass
class _Alignment:
    size: int = 0
    first_lines: dict[str, int] = field(default_factory=dict)
    sequences: dict[str, list[str]] = field(default_factory=dict)
    own_structures: dict[str, list[str]] = field(default_factory=dict)
    consensus: list[str] = field(default_factory=list)
    consensus_line: int = 0

    def add(self, number: int, words: list[str]) -> None:
        kind = words[0].upper()
        if kind == "#=GC" and len(words) > 2 and words[1].lower() == "ss_cons":
            self.consensus += words[2:]
            self.consensus_line = self.consensus_line or number
        elif kind == "#=GR" and len(words) > 3 and words[2].upper() == "SS":
            self.own_structures.setdefault(words[1], []).extend(words[3:])
        elif not kind.startswith(("#", ";")):
            self.first_lines.setdefault(words[0], number)
            self.sequences.setdefault(words[0], []).extend(words[1:])
        self.size += sum(map(len, words)) + 100
        if self.size > MAX_ALIGNMENT_BYTES:
            raise Malformed("one alignment takes more than 1 GiB, which is the limit", number)

    def records(self, document: Document) -> Items:
        consensus: _Structure | Malformed | None = None
        try:
            consensus = _Structure.of("".join(self.consensus)) if self.consensus else None
        except Malformed as error:
            consensus = Malformed(f"SS_cons is {error}", self.consensus_line)
        for name, line in self.first_lines.items():
            yield document.record(line, partial(self._nodes, consensus), name, name)

    def _nodes(self, consensus: "_Structure | Malformed | None", name: str) -> Nodes:
        if isinstance(consensus, Malformed):
            raise Malformed(str(consensus), consensus.line)
        if consensus is None and name not in self.own_structures:
            raise Malformed("the alignment has no '#=GC SS_cons' line, so there is no structure")
        structure = consensus or _Structure.of("".join(self.own_structures[name]))
        return structure.project("".join(self.sequences[name]))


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
        elif words and not words[0].startswith("//"):
            alignment.add(number, words)
    for name, number in alignment.first_lines.items():
        cause = f"the alignment that holds {excerpt(name)} does not end with '//'; is it cut short?"
        raise Malformed(cause, number)


def _is_title(alignment: _Alignment) -> bool:
    """Whether what came before a header was a few lines of prose."""
    has_structure = alignment.consensus or alignment.own_structures
    return 0 < len(alignment.sequences) <= 5 and not has_structure
