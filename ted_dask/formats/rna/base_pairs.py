"""The tree of an RNA secondary structure: root R, a P for each pair, a U for each free base."""

import re
import string
from bisect import bisect_left
from collections.abc import Iterable

import numpy as np

from ted_dask.formats.records import Malformed, Nodes, check_node_count, may_pass_node_limit

PSEUDOKNOT_NOTE = (
    "structures had pseudoknot brackets or letters, read as unpaired; "
    "--knots nested keeps the most pairs that do not cross"
)
CROSSING_NOTE = "structures had crossing pairs, reduced to a largest nested set"

MAX_ROWS = 1_000_000
MAX_UNTANGLING_STEPS = 20_000_000

Pair = tuple[int, int]

KNOT_MARK = re.compile(r"[][{}<>A-Za-z]")
_FOREIGN = re.compile(r"[^][(){}<>A-Za-z.,:_~|&+-]")
_UNPAIRED = ("[]{}<>,:_~|-" + string.ascii_letters).encode()
_AS_STEPS = bytes.maketrans(b"()", bytes([1, 255]))
_AS_DOTS = bytes.maketrans(_UNPAIRED, b"." * len(_UNPAIRED))


def check_symbols(structure: str) -> None:
    if foreign := _FOREIGN.search(structure):
        raise Malformed(
            f"{foreign[0]!r} at position {foreign.start() + 1} is not dot-bracket notation"
        )


def from_structure(structure: str) -> Nodes:
    """Only `()` pair. `&` and `+` part strands and are not bases."""
    check_symbols(structure)
    check_node_count(1 + len(structure) - sum(map(structure.count, ")&+")))
    labels, sizes, path = ["R"], [1], []
    for symbol in structure:
        if symbol == "(":
            path.append(len(sizes))
            labels.append("P")
            sizes.append(0)
        elif symbol == ")":
            if not path:
                raise _unbalanced(structure)
            node = path.pop()
            sizes[node] = len(sizes) - node
        elif symbol not in "&+":
            labels.append("U")
            sizes.append(1)
    if path:
        raise _unbalanced(structure)
    if len(sizes) == 1:
        raise Malformed("the structure is empty")
    sizes[0] = len(sizes)
    return Nodes(labels, sizes, (PSEUDOKNOT_NOTE,) if KNOT_MARK.search(structure) else ())


def simplified(structure: str) -> tuple[bytes, tuple[str, ...]] | None:
    """In `(`, `.` and `)` alone, with its notes. None if `from_structure` might refuse it."""
    data = structure.encode("ascii", "backslashreplace")
    plain = data.translate(_AS_DOTS, b"&+")
    if not plain or may_pass_node_limit(len(plain) + 1) or not _is_balanced(plain):
        return None
    return plain, (PSEUDOKNOT_NOTE,) if plain != data and KNOT_MARK.search(structure) else ()


def _is_balanced(plain: bytes) -> bool:
    if plain.translate(None, b"(.)"):
        return False
    depths = np.add.accumulate(np.frombuffer(plain.translate(_AS_STEPS, b"."), np.int8), 0, int)
    return not len(depths) or bool(depths[-1] == 0 == depths[depths.argmin()])


def _unbalanced(structure: str) -> Malformed:
    opened = []
    for position, symbol in enumerate(structure, 1):
        if symbol == "(":
            opened.append(position)
        elif symbol == ")" and not opened:
            return Malformed(f"unbalanced: the ')' at position {position} closes nothing")
        elif symbol == ")":
            opened.pop()
    return Malformed(f"unbalanced: the '(' at position {opened[-1]} is never closed")


def nested_structure(length: int, pairs: list[Pair]) -> tuple[str, tuple[str, ...]]:
    """Dot-bracket and notes. `pairs` are disjoint, count from 0, and have the lower base first."""
    nested = largest_nested(pairs)
    symbols = ["."] * length
    for opening, closing in nested:
        symbols[opening], symbols[closing] = "(", ")"
    return "".join(symbols), (CROSSING_NOTE,) if len(nested) < len(pairs) else ()


def check_rows(count: int, line: int) -> None:
    if count > MAX_ROWS:
        raise Malformed(f"one structure has over {MAX_ROWS:,} bases, which is the limit", line)


def from_rows(rows: list[tuple[int, int, int]]) -> Nodes:
    """`rows` are (line, base, partner) from a pair table: bases count from 1, and 0 is no one."""
    for expected, (line, base, _) in enumerate(rows, 1):
        if base != expected:
            raise Malformed(f"base {expected} should come next, not base {base}", line)
    for line, base, partner in rows:
        if partner == base or partner > len(rows):
            other = "itself" if partner == base else f"{partner}, but there are {len(rows)} bases"
            raise Malformed(f"base {base} pairs with {other}", line)
        if partner and (back := rows[partner - 1][2]) != base:
            raise Malformed(f"base {base} pairs with {partner}, but {partner} with {back}", line)
    structure, notes = nested_structure(len(rows), [(i - 1, j - 1) for _, i, j in rows if i < j])
    return from_structure(structure)._replace(notes=notes)


def largest_nested(pairs: Iterable[Pair]) -> list[Pair]:
    """A largest subset in which no two pairs cross. Of equals, the pairs that close first stay.

    Stacked pairs cross the same others, so the search is over helices: quadratic at worst.
    """
    helices: list[list[Pair]] = []
    for opening, closing in sorted(pairs):
        if helices and helices[-1][-1] == (opening - 1, closing + 1):
            helices[-1].append((opening, closing))
        else:
            helices.append([(opening, closing)])
    helices.sort(key=lambda helix: helix[0][1])
    closings = [helix[0][1] for helix in helices]
    # Helices before `first[h]` close before h opens. Those from there to h are in h or cross it.
    first = [bisect_left(closings, helix[0][0]) for helix in helices]
    if _is_nested(helices):
        return [pair for helix in helices for pair in helix]
    if sum(h - start for h, start in enumerate(first)) > MAX_UNTANGLING_STEPS:
        raise Malformed("more than 6,000 helices overlap one another, which is the limit")
    weights: list[int] = []

    def best_within(after: int, start: int, stop: int) -> list[int]:
        """Entry k: the most pairs among helices start to start + k that open after `after`."""
        best = [0]
        for h in range(start, stop):
            fits = helices[h][0][0] > after
            best.append(max(best[-1], best[first[h] - start] + weights[h]) if fits else best[-1])
        return best

    for h, helix in enumerate(helices):
        weights.append(len(helix) + best_within(helix[0][0], first[h], h)[-1])
    kept: list[Pair] = []
    pending = [(-1, 0, len(helices))]
    while pending:
        after, start, h = pending.pop()
        best = best_within(after, start, h)
        while h > start:
            h -= 1
            if best[h + 1 - start] > best[h - start]:
                kept += helices[h]
                pending.append((helices[h][0][0], first[h], h))
                h = first[h]
    return kept


def _is_nested(helices: list[list[Pair]]) -> bool:
    enclosing: list[int] = []
    for opening, closing in sorted(helix[0] for helix in helices):
        while enclosing and enclosing[-1] < opening:
            enclosing.pop()
        if enclosing and enclosing[-1] < closing:
            return False
        enclosing.append(closing)
    return True
