"""TEDS as PubTabNet defines it: 1 - distance / elements."""

import enum
import math
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from lxml import etree

from ted_dask.formats.records import Malformed
from ted_dask.model.errors import InputError
from ted_dask.table_scores.assignment import best_assignment
from ted_dask.table_scores.pages import MARKDOWN, OTSL, FoundTable, tables_of
from ted_dask.table_scores.table_distance import distance
from ted_dask.table_scores.table_trees import Content, TableTree, tree_of

_GROUPING_TAGS = frozenset(("thead", "tbody", "tfoot", "th"))
_SAMPLE_NODES = 8  # a program that pads cells pads them all


class Scoring(NamedTuple):
    """The options of `teds`."""

    structure_only: bool = False
    ignore_nodes: tuple[str, ...] = ()
    th_as_td: bool = False
    trim: bool = False
    all_tables: bool = False


class Remark(enum.Enum):
    """What the reader of a score should know. Each value follows a count of pages."""

    SEVERAL = "pages had several tables, and the first counted (--all-tables pairs them all)"
    SPARE = "predictions had more tables than the truth, and the spare ones were left out"
    MISSED = "predictions had fewer tables than the truth, and each missed one scored 0"
    SWOLLEN = (
        "pages had so many tags inside cells that these swell the divisor, and lift the score "
        "(--ignore-nodes removes tags)"
    )
    PADDED = "pages had white space around the text of cells, which counted (--trim removes it)"
    UNGROUPED = (
        "pages had thead, tbody or th on one side, and Markdown or OTSL, which have none, on the "
        "other (--ignore-nodes thead,tbody,tfoot --th-as-td evens that)"
    )
    LONG_ROWS = "pages had Markdown rows longer than their header, whose last cells were left out"


class PageScore(NamedTuple):
    scores: list[float]  # for each true table that counts
    predicted_notations: list[str]  # of the tables that count
    true_notations: list[str]
    remarks: set[Remark]


class _Table(NamedTuple):
    found: FoundTable
    tree: TableTree
    elements: int


def teds(
    predicted: str | None,
    true: str,
    structure_only: bool = False,
    ignore_nodes: Iterable[str] | None = (),
    *,
    th_as_td: bool = False,
    trim: bool = False,
    all_tables: bool = False,
) -> float:
    """The tree-edit-distance similarity of two tables, as PubTabNet's scorer gives it.

    Args:
        predicted, true: Text with tables in HTML, Markdown or OTSL. The first table counts.
        structure_only: Leave out the content of cells.
        ignore_nodes: Tags to remove, such as ["b", "tbody"]. What they hold stays.
        th_as_td: Read each `th` as a `td`. Otherwise its text and its spans are ignored.
        trim: In cells, make each run of white space one space, and remove it at both ends.
        all_tables: Pair the tables so that their sum is greatest, and give the mean over the true
            ones. A missed table scores 0.

    Returns:
        1 for equal tables, and 0 if either text has none. Very different tables can score below 0.

    Warns:
        UserWarning: If tags inside cells swell the divisor, which lifts any score towards 1.

    >>> td.teds("<table><tr><td>tree</td></tr></table>", "<table><tr><td>trek</td></tr></table>")
    0.875
    """
    ignored = (ignore_nodes,) if isinstance(ignore_nodes, str) else tuple(ignore_nodes or ())
    scoring = Scoring(structure_only, ignored, th_as_td, trim, all_tables)
    page = score_page(_text("predicted", predicted), _text("true", true), scoring)
    if Remark.SWOLLEN in page.remarks:
        advice = "tags inside cells swell the divisor of TEDS; ignore_nodes removes tags"
        warnings.warn(advice, stacklevel=2)
    return math.fsum(page.scores) / max(len(page.scores), 1)


def _text(side: str, page: object) -> str:
    if isinstance(page, bytes):
        return page.decode(errors="replace")
    if not isinstance(page, str | None):
        raise InputError(f"{side} must be HTML text, not {type(page).__name__}")
    return page or ""


def score_page(
    predicted: str, true: str, scoring: Scoring, places: tuple[str, str] = ("predicted", "true")
) -> PageScore:
    """`places` name the two texts in an error."""
    remarks: set[Remark] = set()
    truths = _tables(places[1], true, scoring, remarks)
    if not truths:
        return PageScore([], [], [], set())
    guesses = _tables(places[0], predicted, scoring, remarks)
    scores = [[_similarity(guess, truth) for guess in guesses] for truth in truths]
    is_one_pair = len(truths) == len(guesses) == 1
    partners = {0: 0} if is_one_pair else best_assignment(np.array(scores))
    paired = [0.0] * len(truths)
    for row, column in partners.items():
        paired[row] = scores[row][column]
        if paired[row] < 1:
            remarks.update(_remarks(guesses[column], truths[row]))
    if guesses and len(guesses) != len(truths):
        remarks.add(Remark.SPARE if len(guesses) > len(truths) else Remark.MISSED)
    guessed, known = ([table.found.notation for table in side] for side in (guesses, truths))
    return PageScore(paired, guessed, known, remarks)


def _tables(place: str, page: str, scoring: Scoring, remarks: set[Remark]) -> list[_Table]:
    try:
        found = tables_of(page)
    except Malformed as error:
        raise InputError(f"{place}: {error}") from None
    if len(found) > 1 and not scoring.all_tables:
        remarks.add(Remark.SEVERAL)
        del found[1:]
    if any(table.has_long_rows for table in found):
        remarks.add(Remark.LONG_ROWS)
    return [_prepared(table, scoring) for table in found]


def _prepared(found: FoundTable, scoring: Scoring) -> _Table:
    try:
        etree.strip_tags(found.element, *scoring.ignore_nodes)
    except (TypeError, ValueError):
        given = list(scoring.ignore_nodes)
        raise InputError(f"ignore_nodes must be the names of tags, not {given!r}") from None
    for header in list(found.element.iter("th")) if scoring.th_as_td else ():
        header.tag = "td"
    return _Table(found, *tree_of(found.element, scoring.structure_only, scoring.trim))


def _similarity(guess: _Table, truth: _Table) -> float:
    return 1 - distance(guess.tree, truth.tree) / max(guess.elements, truth.elements, 1)


def _remarks(guess: _Table, truth: _Table) -> Iterable[Remark]:
    nodes = max(len(guess.tree.sizes), len(truth.tree.sizes))
    # A true table may well have a tag or two in every cell, and a prediction as many as it has.
    if truth.elements > 3 * nodes or guess.elements > 1.5 * max(truth.elements, nodes) + 2:
        yield Remark.SWOLLEN
    for one, other in ((guess, truth), (truth, guess)):
        is_plain = one.found.notation in (MARKDOWN, OTSL)
        if is_plain and not _GROUPING_TAGS.isdisjoint(other.tree.kinds):
            yield Remark.UNGROUPED
        if any(map(_is_padded, one.tree.contents[-_SAMPLE_NODES:])):
            yield Remark.PADDED


def _is_padded(text: Content) -> bool:
    return len(text) > 1 and text[0].isspace() and text[-1].isspace()
