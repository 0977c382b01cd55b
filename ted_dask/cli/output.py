"""Answers on standard output."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, BinaryIO, cast

import click

from ted_dask.model.wording import CONTROLS, counted, visible

if TYPE_CHECKING:
    from ted_dask.formats import Chunk
    from ted_dask.model.batch import Batch


def write(text: str) -> None:
    """In UTF-8 whatever the locale, as labels can be any text."""
    _write_whole(text.encode())


def _write_whole(data: bytes) -> None:
    rest = memoryview(data)
    while rest:  # under PYTHONUNBUFFERED, a signal can cut a write short
        rest = rest[sys.stdout.buffer.write(rest) :]


class _Lines:
    def write(self, data: bytes) -> None:
        if sys.stdout.isatty():
            text = bytes(data).decode()
            write(CONTROLS.sub(lambda found: "\n" if found[0] == "\n" else visible(found[0]), text))
        else:
            _write_whole(data)


def for_lines() -> BinaryIO:
    """Takes whole lines of UTF-8. A terminal gets control characters spelt out."""
    return cast(BinaryIO, _Lines())


def quoted_if_odd(text: str) -> str:
    return text if text.isprintable() and text == text.strip() else repr(text)


def telling(chunks: Iterable["Chunk"]) -> Iterator["Batch"]:
    """The chunks' trees. Bad records and notes go to stderr."""
    notes: Counter[str] = Counter()
    for chunk in chunks:
        yield chunk.trees
        notes += chunk.notes
        for bad in chunk.skipped:
            notes["bad records were skipped"] += 1
            click.echo(f"skipped {bad}", err=True)
    for note, count in notes.items():
        click.echo(counted(count, note), err=True)
