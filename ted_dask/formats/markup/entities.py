"""The standard HTML and MathML entities, which stand in for a DTD that is not at hand."""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from html.entities import html5

from ted_dask.formats.document import Document

STANDARD_NOTE = "files had entities resolved as in HTML and MathML, for want of a DTD"

_REFERENCE = re.compile(rb"&(?!(?:amp|lt|gt|quot|apos);)([A-Za-z][A-Za-z0-9]{0,40});")
_DECLARATION = re.compile(rb"<!ENTITY\s+(\w+)")


@cache
def _declarations() -> dict[bytes, bytes]:
    """Characters are escaped twice, so that an entity for `<` is text and not markup."""
    return {
        name[:-1].encode(): b'<!ENTITY %b "%b">'
        % (name[:-1].encode(), b"".join(b"&#38;#%d;" % ord(character) for character in text))
        for name, text in html5.items()
        if name.endswith(";") and _REFERENCE.match(b"&" + name.encode())
    }


def standard_declarations(whole: bytes | None) -> bytes:
    """Those that a document uses, or all if it is not at hand as a whole."""
    known = _declarations()
    names = known if whole is None else sorted(known.keys() & _REFERENCE.findall(whole))
    return b"".join(map(known.__getitem__, names))


def noting_use(document: Document, blocks: Iterable[bytes], declared: bytes) -> Iterator[bytes]:
    """The blocks again. Notes it once if they use a standard entity that is not `declared`."""
    standard = _declarations().keys() - _DECLARATION.findall(declared)
    tail = b""
    for block in blocks:
        if standard and any(
            not standard.isdisjoint(_REFERENCE.findall(part)) for part in (block, tail + block[:50])
        ):
            document.notes[STANDARD_NOTE] += 1
            standard = set()
        tail = block[-50:]
        yield block
