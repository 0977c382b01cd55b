"""The JSON files that describe a corpus or a result, and the list of skipped records."""

import json
from collections.abc import Iterable
from typing import Any

from ted_dask import __version__
from ted_dask.model.errors import InputError
from ted_dask.model.wording import visible
from ted_dask.store.folder import WORK, Folder

FORMAT_VERSION = 1

# A spreadsheet runs a cell that starts with one of these signs, or has one after a quote.
_FORMULA_STARTS = tuple('=+-@\uff1d\uff0b\uff0d\uff20"')


def load_record(folder: Folder, name: str, kind: str) -> dict[str, Any] | None:
    """The fields of a file that `save_record` wrote as `kind`, or None if there is none."""
    try:
        data = folder.read(name)
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        return None
    try:
        fields = json.loads(data)
    except ValueError as error:
        if f'"ted-dask {kind}"'.encode() in data:
            raise InputError(f"{folder.url_of(name)} is damaged: {error}") from None
        return None
    if not isinstance(fields, dict) or fields.pop("format", None) != f"ted-dask {kind}":
        return None
    version, writer = fields.pop("format_version", None), fields.pop("written_by", "?")
    if version != FORMAT_VERSION:
        raise InputError(
            f"{folder} is a {kind} in format version {version}, written by ted-dask {writer}; "
            f"this is ted-dask {__version__}, which reads version {FORMAT_VERSION}: upgrade it"
        )
    return fields


def save_record(folder: Folder, name: str, kind: str, fields: dict[str, Any]) -> None:
    head = {"format": f"ted-dask {kind}", "format_version": FORMAT_VERSION}
    # Indenting is done in plain Python, which is too slow for a corpus of very many files.
    indent = 1 if len(fields.get("files", ())) < 1000 else None
    text = json.dumps({**head, "written_by": __version__, **fields}, indent=indent)
    folder.write(name, f"{text}\n".encode(), durable=True)


def refuse_if_occupied(folder: Folder, kind: str) -> None:
    """Refuse a folder without our record, unless it is absent or empty."""
    if folder.is_file():
        raise InputError(f"{folder} is a file; the {kind} needs a new or empty folder")
    names = sorted(folder.list().keys() - {WORK, "lost+found", ".DS_Store"})
    names += sorted(f"{WORK}/{name}" for name in folder.list(WORK).keys() - {"locks", "staging"})
    if names:
        raise InputError(
            f"{folder} holds something that is not a ted-dask {kind} ({', '.join(names[:3])}"
            f"{', ...' if len(names) > 3 else ''}); choose a new or empty folder"
        )


def _as_cell(text: str) -> str:
    cell = visible(" ".join(text.split()))
    return f"'{cell}" if cell.startswith(_FORMULA_STARTS) else cell


def save_skipped(folder: Folder, name: str, skipped: Iterable[Iterable[str]]) -> None:
    """List each skipped record's file, place and cause, or remove the list if there is none."""
    lines = ["\t".join(map(_as_cell, record)) for record in skipped]
    if lines:
        text = "\n".join(["file\tplace\tcause", *lines, ""])
        folder.write(name, text.encode(errors="backslashreplace"))
    else:
        folder.remove(name)
