"""What the symbols of a written structure mean: WUSS, G-quadruplexes, strand breaks and gaps."""

import re
from dataclasses import dataclass
from itertools import accumulate

from ted_dask.formats.records import Malformed, check_node_count
from ted_dask.formats.rna import base_pairs

WUSS_NOTE = "structures were read as WUSS, in which <>, [] and {} pair too"
GAPS_DROPPED_NOTE = "structures had alignment gaps, which make no node"
GAPS_KEPT_NOTE = (
    "structures had a position under a gap in the sequence, read as a base; "
    "--drop-gaps leaves those out"
)

GAPS = ".-_~"

_OPENING = {">": "<", ")": "(", "]": "[", "}": "{"}
_WUSS_LOOPS = re.compile(r"[_:]")

Notes = tuple[str, ...]


@dataclass(frozen=True)
class AlignedStructure:
    """A structure over the columns of an alignment."""

    columns: int
    pairs: list[base_pairs.Pair]
    knots: list[int]  # the columns that mark a pseudoknot

    @classmethod
    def of(cls, text: str, brackets: str = "<([{") -> "AlignedStructure":
        """Only the kinds of bracket that are given pair. WUSS has all four."""
        open_at: dict[str, list[int]] = {bracket: [] for bracket in brackets}
        pairs, knots = [], []
        for column, symbol in enumerate(text):
            if symbol in open_at:
                open_at[symbol].append(column)
            elif (opening := _OPENING.get(symbol)) in open_at:
                if not open_at[opening]:
                    raise Malformed(
                        f"unbalanced: the {symbol!r} in column {column + 1} closes nothing"
                    )
                pairs.append((open_at[opening].pop(), column))
            elif symbol.isalpha() or symbol in "<>[]{}":
                knots.append(column)
        for symbol, columns in open_at.items():
            if columns:
                raise Malformed(
                    f"unbalanced: the {symbol!r} in column {columns[-1] + 1} is never closed"
                )
        return cls(len(text), pairs, knots)

    def project(self, present: list[bool]) -> tuple[str, Notes]:
        """Dot-bracket for the columns that are present. A base whose partner is not is unpaired."""
        before = [0, *accumulate(present)]
        pairs = [(before[i], before[j]) for i, j in self.pairs if present[i] and present[j]]
        structure, notes = base_pairs.nested_structure(before[-1], pairs)
        is_knotted = any(present[column] for column in self.knots)
        return structure, (*notes, base_pairs.PSEUDOKNOT_NOTE) if is_knotted else notes


def has_quadruplex(structure: str) -> bool:
    """ViennaRNA marks each run of stacked Gs with `+`, the last with `~`. A lone `+` is a break."""
    return "++" in structure or "+~" in structure


def _is_wuss(structure: str) -> bool:
    """Beside `()` and dots, other brackets are pseudoknots; WUSS shows by its marks for loops."""
    if "<" in structure and ("(" not in structure or "," in structure):
        return True
    return bool(_WUSS_LOOPS.search(structure)) and any(map(structure.__contains__, "<[{"))


def as_dot_bracket(structure: str, sequence: str, drop_gaps: bool) -> tuple[str, Notes]:
    """The structure as `base_pairs.from_structure` takes it. `sequence` may be empty."""
    has_gaps = any(map(sequence.__contains__, GAPS))
    if not has_gaps and not any(map(structure.__contains__, "<_:+-")):
        return structure, ()
    base_pairs.check_symbols(structure)
    if not sequence and not structure.strip("-"):
        raise Malformed("the structure is missing: there are only dashes in its place")
    is_wuss = _is_wuss(structure)
    if has_quadruplex(structure):
        structure = structure.replace("+", ".")
    # With no sequence, dashes are gaps only if dots stand for the unpaired bases.
    has_own_gaps = not (sequence or is_wuss) and "-" in structure and "." in structure
    if not (is_wuss or has_gaps or has_own_gaps):
        return structure, ()
    structure = re.sub("[&+]", "", structure)
    check_node_count(len(structure) // 2)
    notes: Notes = (WUSS_NOTE,) if is_wuss else ()
    if has_gaps:
        is_gap = [base in GAPS for base in re.sub("[&+]", "", sequence)]
        marks = ".-~" if is_wuss else "-_~"
        columns = zip(is_gap, structure, strict=True)
        present = [not (gap and (drop_gaps or mark in marks)) for gap, mark in columns]
        notes += (GAPS_KEPT_NOTE,) if sum(is_gap) > present.count(False) else ()
    else:
        present = [not (has_own_gaps and mark == "-") for mark in structure]
    notes += () if all(present) else (GAPS_DROPPED_NOTE,)
    plain, more = AlignedStructure.of(structure, "<([{" if is_wuss else "(").project(present)
    return plain, notes + more
