"""What the symbols of a written structure mean: WUSS, G-quadruplexes, strand breaks and gaps."""

import re
from dataclasses import dataclass
from itertools import accumulate

from ted_dask.formats.options import ReadOptions
from ted_dask.formats.records import Malformed, check_node_count, excerpt
from ted_dask.formats.rna import base_pairs

WUSS_NOTE = "structures were read as WUSS, in which <>, [] and {} pair too"
GAPS_DROPPED_NOTE = "structures had alignment gaps, which make no node"
GAPS_KEPT_NOTE = (
    "structures had a position under a gap in the sequence, read as a base; "
    "--drop-gaps leaves those out"
)

GAPS = ".-_~"

_CLOSING = {"<": ">", "(": ")", "[": "]", "{": "}"}
_LETTER = re.compile("[A-Za-z]")
_WUSS_LOOPS = re.compile(r"[_:]")

Notes = tuple[str, ...]


@dataclass(frozen=True)
class AlignedStructure:
    """A structure over the columns of an alignment."""

    columns: int
    pairs: list[base_pairs.Pair]
    knots: list[int]  # the columns that mark a pseudoknot

    @classmethod
    def of(cls, text: str, options: ReadOptions, is_wuss: bool = True) -> "AlignedStructure":
        """`()` pair, in WUSS all brackets, and under `--knots nested` letters too."""
        closing = dict(_CLOSING) if is_wuss or options.knots else {"(": ")"}
        for letter in dict.fromkeys(_LETTER.findall(text)) if options.knots else ():
            if letter.swapcase() not in closing:  # tools differ on which case opens
                closing[letter] = letter.swapcase()
        openings = {right: left for left, right in closing.items()}
        open_at: dict[str, list[int]] = {symbol: [] for symbol in closing}
        pairs, knots = [], []
        for column, symbol in enumerate(text):
            if symbol in open_at:
                open_at[symbol].append(column)
            elif opening := openings.get(symbol):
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


def _refuse_words(structure: str) -> None:
    """A failed run leaves `<timeout>` or `(none)`. The letters of pseudoknots pair off by case."""
    if not (letters := _LETTER.findall(structure)):
        return
    base_pairs.check_symbols(structure)
    lone = {x.lower() for x in set(letters) if structure.count(x) != structure.count(x.swapcase())}
    is_wordy = 3 * len(letters) > len(structure) or re.search("<[A-Za-z]++>", structure)
    is_one_word = structure[0] in _CLOSING and structure[1:-1].isalpha()
    if is_wordy and len(lone) >= (1 if is_one_word else 2):
        raise Malformed(f"{excerpt(structure)} is a word, not a dot-bracket structure")


def as_dot_bracket(structure: str, sequence: str, options: ReadOptions) -> tuple[str, Notes]:
    """The structure as `base_pairs.from_structure` takes it. `sequence` may be empty."""
    has_gaps = any(map(sequence.__contains__, GAPS))
    _refuse_words(structure)
    has_knots = bool(options.knots and base_pairs.KNOT_MARK.search(structure))
    if not (has_gaps or has_knots or any(map(structure.__contains__, "<_:+-"))):
        return structure, ()
    base_pairs.check_symbols(structure)
    if not sequence and not structure.strip("-"):
        raise Malformed("the structure is missing: there are only dashes in its place")
    is_wuss = _is_wuss(structure)
    if has_quadruplex(structure):
        structure = structure.replace("+", ".")
    # With no sequence, dashes are gaps only if dots stand for the unpaired bases.
    has_own_gaps = not (sequence or is_wuss) and "-" in structure and "." in structure
    if not (is_wuss or has_gaps or has_own_gaps or has_knots):
        return structure, ()
    structure = re.sub("[&+]", "", structure)
    check_node_count(len(structure) // 2)
    notes: Notes = (WUSS_NOTE,) if is_wuss else ()
    if has_gaps:
        is_gap = [base in GAPS for base in re.sub("[&+]", "", sequence)]
        marks = ".-~" if is_wuss else "-_~"
        columns = zip(is_gap, structure, strict=True)
        present = [not (gap and (options.drop_gaps or mark in marks)) for gap, mark in columns]
        notes += (GAPS_KEPT_NOTE,) if sum(is_gap) > present.count(False) else ()
    else:
        present = [not (has_own_gaps and mark == "-") for mark in structure]
    notes += () if all(present) else (GAPS_DROPPED_NOTE,)
    plain, more = AlignedStructure.of(structure, options, is_wuss).project(present)
    return plain, notes + more
