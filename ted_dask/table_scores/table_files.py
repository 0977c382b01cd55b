"""The predicted and the true pages that files hold, each with its id.

PubTabNet and FinTabNet annotate a table as a list of tags, and each cell's letters.
"""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from html import escape
from typing import Any, NamedTuple
from uuid import UUID

from ted_dask.formats.document import BLOCK_BYTES, Document
from ted_dask.formats.listing import expand
from ted_dask.formats.notation.values import Number
from ted_dask.formats.options import ReadOptions
from ted_dask.formats.records import Malformed
from ted_dask.formats.sources import Source, file_source
from ted_dask.model.errors import InputError
from ted_dask.table_scores.file_records import PAGE, Fields, layout_of, page_text, records_of
from ted_dask.table_scores.pages import may_hold_table

_USUAL_IDS = ("id", "filename", "name")
ID_FIELDS = (*_USUAL_IDS, "table_id", "file_name", "img_id", "image_id", "imgid", "image")
PREDICTED_FIELDS = ("predicted", "prediction", "pred")
TRUE_FIELDS = ("true", "gt", "truth", "ground_truth")
EITHER_FIELDS = ("html", "markdown", "otsl", "table")

# An object with one of these is a record, and any other a map from ids.
_RECORD_SIGNS = (*_USUAL_IDS, *PREDICTED_FIELDS, "true", "gt", "html")
_TABLE_SIGN = re.compile(r"(?:<|\\u003c)(?:t[adhr]|[fe]cel|ched)|\|\s*:?-|-:?\s*\|", re.IGNORECASE)
_ID_TYPES = (str, int, Number, UUID)
_ABSENT: Any = object()

# By a phrase that follows their count: the ids or files that it is about.
Notes = dict[str, list[str]]
_TAG = re.compile(r"</?\w+\s*/?>")


class FieldChoice(NamedTuple):
    """What the user named."""

    ids: tuple[str, ...] = ()
    predicted: str | None = None
    true: str | None = None
    split: str | None = None


class Page(NamedTuple):
    place: str
    id: str
    text: str
    is_annotated: bool = False
    table_id: str | None = None  # FinTabNet names both a table and the page that it is on


class _Entry(NamedTuple):
    place: str
    key: str | None  # its id, if that stands outside it
    value: Any  # a page's text, or a record


class TableReader:
    """Reads the inputs of one command, and gathers the notes on them."""

    def __init__(self, choice: FieldChoice) -> None:
        self.choice = choice
        self.notes: Notes = defaultdict(list)
        self.lone_pages = 0  # inputs that named a file with one page
        self._unseen_ids = set(choice.ids)
        self._named = (*choice.ids, *filter(None, (choice.predicted, choice.true)))

    def both_sides(self, name: str) -> tuple[list[Page], list[Page]]:
        """From records that hold both. They need no ids, as nothing is matched."""
        guessed = _given(self.choice.predicted) or PREDICTED_FIELDS
        known = _given(self.choice.true) or TRUE_FIELDS
        guesses, truths, has_guess = [], [], False
        for number, entry in enumerate(self._of_split(self._entries(name), name), 1):
            if (truth := _field(entry.value, known)) is _ABSENT:
                advice = "name it with --true-column, or give the true tables as TRUE"
                raise InputError(f"{_no_field(entry, known[:1])}; {advice}")
            if (id := self._id(entry, _USUAL_IDS)) is None:
                self.notes["records were numbered (--id-column names them)"].append(
                    id := str(number)
                )
            guess = _field(entry.value, guessed)
            has_guess |= guess is not _ABSENT
            guesses.append(_page(entry, id, guess))
            truths.append(_page(entry, id, truth))
        if truths and not has_guess:
            raise InputError(f"{_no_field(entry, guessed)}; name it with --predicted-column")
        self._check_ids_seen()
        return guesses, truths

    def two_sides(self, predicted: str, true: str) -> tuple[list[Page], list[Page]]:
        guessed = _given(self.choice.predicted) or PREDICTED_FIELDS + EITHER_FIELDS
        known = _given(self.choice.true) or TRUE_FIELDS + EITHER_FIELDS
        guesses = self._side(self._entries(predicted), guessed, "--predicted-column")
        truths = self._side(self._of_split(self._entries(true), true), known, "--true-column")
        self._check_ids_seen()
        return guesses, truths

    def _side(self, entries: Iterator[_Entry], fields: Sequence[str], option: str) -> list[Page]:
        pages, lacking = [], []
        for entry in entries:
            value = entry.value
            if isinstance(value, dict) and not is_annotation(value):
                value = _field(value, fields)
                lacking += [entry] if value is _ABSENT else []
            if (id := self._id(entry, ID_FIELDS)) is None:
                wanted = " or ".join(map(repr, self.choice.ids or _USUAL_IDS))
                advice = f"{_fields_told(entry)}; name it with --id-column"
                raise InputError(f"{entry.place}: a record needs a field {wanted}{advice}")
            pages.append(_page(entry, id, value, not self.choice.ids))
        if lacking and len(lacking) == len(pages):
            raise InputError(f"{_no_field(lacking[0], fields)}; name it with {option}")
        return pages

    def _id(self, entry: _Entry, usual: Sequence[str]) -> str | None:
        named = [field for field in self.choice.ids if _field(entry.value, [field]) is not _ABSENT]
        self._unseen_ids.difference_update(named)
        ids = (_field(entry.value, [f]) for f in named or (usual if entry.key is None else ()))
        return next((str(id) for id in ids if isinstance(id, _ID_TYPES)), entry.key)

    def _check_ids_seen(self) -> None:
        if self._unseen_ids:
            raise InputError(f"--id-column: no record has a field {min(self._unseen_ids)!r}")

    def _of_split(self, entries: Iterator[_Entry], name: str) -> Iterator[_Entry]:
        wanted, splits = self.choice.split, Counter[str]()
        for entry in entries:
            split = _field(entry.value, ["split"])
            splits.update([split] if isinstance(split, str) else [])
            if wanted in (None, split):
                yield entry
        if wanted is not None and wanted not in splits:
            others = f"; the splits are {', '.join(map(repr, splits))}" if splits else ""
            raise InputError(f"{name}: no record has the split {wanted!r}{others}")
        if wanted is None and len(splits) > 1:
            self.notes["splits were scored together (--split chooses one)"] += splits

    def _entries(self, name: str) -> Iterator[_Entry]:
        sources = expand(name)
        is_file = sources[0].url in ("-", file_source(name).url) and sources[0].member is None
        for source in sources:
            try:
                with source.open() as stream:
                    yield from self._of_file(Document(source, stream, ReadOptions()), is_file)
            except Malformed as error:
                line = "" if error.line is None else f", line {error.line}"
                raise InputError(f"{source}{line}: {error}") from None

    def _of_file(self, document: Document, is_alone: bool) -> Iterator[_Entry]:
        source, known = document.source, ID_FIELDS + PREDICTED_FIELDS + TRUE_FIELDS + EITHER_FIELDS
        layout = layout_of(document, known + self._named)
        stem = os.path.splitext(source.name)[0]
        if layout == PAGE:
            self.lone_pages += is_alone
            yield _Entry(str(source), stem, page_text(document))
        elif layout is not None and (is_alone or _may_hold_tables(document, layout)):
            for record in records_of(document, layout):
                if layout == "json":
                    yield from self._unpacked(source, record, None if is_alone else stem)
                else:
                    yield _Entry(f"{source}, {record.place}", None, record.value)
        elif is_alone:
            raise Malformed("the file is neither text nor Parquet, so no table can be read from it")
        else:
            self.notes["files held no table, and were passed over"].append(source.name)

    def _unpacked(self, source: Source, record: Fields, stem: str | None) -> Iterator[_Entry]:
        """A value is a record, a list of records, an object around such a list, or a map."""
        value = record.value
        if isinstance(value, dict) and not self._is_record(value):
            lists = [held for held in value.values() if _is_list_of(dict, held)]
            if len(lists) != 1:
                yield from (_Entry(f"{source}, key {id!r}", id, held) for id, held in value.items())
                return
            value = lists[0]
        if isinstance(value, list):
            yield from (_Entry(f"{source}, item {n}", None, v) for n, v in enumerate(value, 1))
        else:
            # A file of one record, among others, is named as a page is.
            has_id = _field(value, ID_FIELDS + self.choice.ids) is not _ABSENT
            yield _Entry(f"{source}, {record.place}", None if has_id else stem, value)

    def _is_record(self, value: dict[str, Any]) -> bool:
        if _field(value, _RECORD_SIGNS + self._named) is not _ABSENT or is_annotation(value):
            return True
        # In a map every value is a table, so a word or a number beside one is an id.
        id = _field(value, ID_FIELDS)
        return isinstance(id, Number) or (
            isinstance(id, str) and bool(id) and not may_hold_table(id)
        )


def _given(field: str | None) -> tuple[str, ...]:
    return () if field is None else (field,)


def _may_hold_tables(document: Document, layout: str) -> bool:
    """Folders of predictions have summaries and logs in them too."""
    start = document.first_block.decode(document.named_encoding or "utf-8", "replace")
    is_cut = len(document.first_block) == BLOCK_BYTES
    return layout == "parquet" or is_cut or bool(_TABLE_SIGN.search(start))


def _field(record: Any, names: Sequence[str]) -> Any:
    """The first that it has, in any case. A dot leads into a field."""
    for name in names if isinstance(record, dict) else ():
        if name in record:
            return record[name]
        outer, dot, inner = name.partition(".")
        if dot and (found := _field(record.get(outer), [inner])) is not _ABSENT:
            return found
    folded = {key.casefold(): key for key in record} if isinstance(record, dict) else {}
    return next((record[folded[n]] for n in map(str.casefold, names) if n in folded), _ABSENT)


def _no_field(entry: _Entry, fields: Sequence[str]) -> str:
    return f"{entry.place}: no field {' or '.join(map(repr, fields))}{_fields_told(entry)}"


def _fields_told(entry: _Entry) -> str:
    fields = list(entry.value) if isinstance(entry.value, dict) else []
    names = [name for name in fields if not name.isdecimal()] or fields
    return f", among {', '.join(map(repr, names[:30]))}" if names else ""


def _is_list_of(kind: type, value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, kind) for v in value)


def _page(entry: _Entry, id: str, value: Any, with_table_id: bool = False) -> Page:
    table_id = _field(entry.value, ["table_id"]) if with_table_id else None
    page = Page(
        entry.place, id, "", False, str(table_id) if isinstance(table_id, _ID_TYPES) else None
    )
    try:
        if is_annotation(value):
            return page._replace(text=annotated_html(value), is_annotated=True)
        if isinstance(value, bytes):
            value = value.decode()
    except (Malformed, UnicodeError) as error:
        raise InputError(f"{entry.place}: {error}") from None
    if value in (_ABSENT, None, [], Number("NaN")):  # pandas writes the last for a gap
        return page
    if _is_list_of(str, value) and all(len(text) > 20 and may_hold_table(text) for text in value):
        value = "\n\n".join(value)
    if not isinstance(value, str):
        raise InputError(f"{entry.place}: a table must be HTML text, not {type(value).__name__}")
    return page._replace(text=value)


def is_annotation(value: object) -> bool:
    return isinstance(value, dict) and "structure" in value


def annotated_html(annotation: dict[str, Any]) -> str:
    """FinTabNet's tags include `<table>`, and PubTabNet's do not."""
    tags = "".join(_tokens(annotation["structure"], "the structure"))
    *starts, end = tags.split("</td>")
    cells = annotation.get("cells", annotation.get("cell"))  # PubTabNet's manual has the second
    if cells is not None:
        if not isinstance(cells, list) or len(cells) != len(starts):
            given = f"{len(cells):,}" if isinstance(cells, list) else "none"
            raise Malformed(f"the structure has {len(starts):,} cells, but 'cells' lists {given}")
        texts = (_markup(_tokens(cell, "a cell")) for cell in cells)
        tags = (
            "".join(f"{start}{text}</td>" for start, text in zip(starts, texts, strict=True)) + end
        )
    return tags if tags.lstrip().startswith("<table") else f"<table>{tags}</table>"


def _tokens(holder: Any, name: str) -> list[str]:
    tokens = holder.get("tokens") if isinstance(holder, dict) else None
    if not isinstance(tokens, list) or not {str}.issuperset(map(type, tokens)):
        raise Malformed(f"{name} of an annotation needs 'tokens', a list of texts")
    return tokens


def _markup(tokens: list[str]) -> str:
    """A token is a letter or a whole tag."""
    return "".join(
        [t if t.isalnum() or _TAG.fullmatch(t) else escape(t, quote=False) for t in tokens]
    )
