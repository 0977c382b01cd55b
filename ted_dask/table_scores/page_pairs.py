"""Gives each true page its prediction."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from ted_dask.formats.access.urls import shown
from ted_dask.model.errors import InputError
from ted_dask.table_scores.table_files import FieldChoice, Notes, Page, TableReader

_ENDINGS = re.compile(
    r"(?:\.(?:png|jpe?g|jp2|gif|bmp|tiff?|webp|svg|pdf|docx?|xlsx?|pptx?|x?html?|xml|md|mmd|markdown"
    r"|txt|text|json|csv|tex|otsl|doctags|dt|out|pred|gt|gz|bz2|xz))+\Z",
    re.IGNORECASE,
)


class PagePair(NamedTuple):
    id: str
    predicted: Page | None
    true: Page


def read_pairs(
    predicted: str, true: str | None, choice: FieldChoice
) -> tuple[list[PagePair], Notes]:
    """With no `true`, each record of `predicted` holds both sides."""
    reader = TableReader(choice)
    guesses, truths = reader.two_sides(predicted, true) if true else reader.both_sides(predicted)
    if not truths:
        raise InputError(f"{shown(true or predicted)}: there is no table")
    if true and reader.lone_pages < 2:
        pairs = _matched(guesses, truths, reader.notes)
        if not any(pair.predicted for pair in pairs):
            raise InputError(
                f"no id matches: {shown(predicted)} has {_some_ids(guesses)}, and {shown(true)} "
                f"has {_some_ids(truths)}; --id-column names another field"
            )
        return pairs, reader.notes
    ids = _numbered(truths, reader.notes) if choice.ids else list(_by_id(truths))
    return list(map(PagePair, ids, guesses, truths)), reader.notes


def _some_ids(pages: list[Page]) -> str:
    return ", ".join([repr(page.id) for page in pages[:3]] + ["..."] * (len(pages) > 3)) or "none"


def _numbered(pages: list[Page], notes: Notes) -> list[str]:
    counts, seen, ids = Counter(page.id for page in pages), Counter[str](), []
    for page in pages:
        seen[page.id] += 1
        ids.append(page.id if counts[page.id] == 1 else f"{page.id}#{seen[page.id]}")
    notes["ids were repeated, and so numbered"] += (id for id, count in counts.items() if count > 1)
    return ids


def _by_id(pages: Iterable[Page]) -> dict[str, Page]:
    """FinTabNet's tables that name one file are the tables of that page."""
    found: dict[str, Page] = {}
    for page in pages:
        if (earlier := found.get(page.id)) is not None:
            if not (page.is_annotated and page.table_id != earlier.table_id):
                advice = "name the field of ids with --id-column"
                raise InputError(f"{page.place}: the id {page.id!r} is used twice; {advice}")
            page = earlier._replace(text=earlier.text + page.text)
        found[page.id] = page
    return found


def _matched(guesses: list[Page], truths: list[Page], notes: Notes) -> list[PagePair]:
    if all(page.is_annotated and page.table_id for page in truths):
        named = [page._replace(id=page.table_id or page.id) for page in guesses]
        tables = [page._replace(id=page.table_id or page.id) for page in truths]
        if not {_stem(page.id) for page in named}.isdisjoint(page.id for page in tables):
            guesses, truths = named, tables
    spare, known = _by_id(guesses), _by_id(truths)
    partners = {id: spare.pop(id) for id in known if id in spare}
    alike = _by_stem(spare)
    for stem, ids in _by_stem(id for id in known if id not in partners).items():
        if stem not in alike:
            continue
        if len(both := ids + alike[stem]) > 2:
            listed = ", ".join(map(repr, both))
            cause = f"the ids {listed} differ only by their endings, so none can be matched"
            raise InputError(f"{known[ids[0]].place}: {cause}")
        partners[ids[0]] = spare.pop(alike[stem][0])
        notes["ids were matched without the ending"] += ids
    notes["predictions had no true table (left out)"] += spare
    return [PagePair(id, partners.get(id), page) for id, page in known.items()]


def _stem(id: str) -> str:
    return _ENDINGS.sub("", id)


def _by_stem(ids: Iterable[str]) -> dict[str, list[str]]:
    found = defaultdict(list)
    for id in ids:
        found[_stem(id)].append(id)
    return found
