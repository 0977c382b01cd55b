"""lxml's parser, kept from the network and from other files, and pruned as it goes.

The standard HTML and MathML entities stand in for a DTD that is not at hand.
"""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from html.entities import html5
from typing import Any, NamedTuple
from urllib.parse import unquote

from lxml import etree

from ted_dask.formats import text
from ted_dask.formats.document import Document
from ted_dask.formats.markup.elements import Selector
from ted_dask.formats.options import ReadOptions, is_encoding
from ted_dask.formats.records import MAX_NODES, Malformed, check_record_bytes
from ted_dask.model.errors import InputError

_QUOTED = rb"""(?:"[^"]*+"|'[^']*+')"""
_ASIDE = rb"(?:<!--.*?(?:-->|\Z)|<\?.*?(?:\?>|\Z))"
_PROLOG = re.compile(
    rb"(?:\s|%(aside)b)*+"
    rb"(?:<!DOCTYPE\s+[^\s[>]+\s*(?:(?:SYSTEM|PUBLIC\s*%(quoted)b)\s*(?P<dtd>%(quoted)b)\s*)?"
    rb"(?:\[(?:%(aside)b|%(quoted)b|[^]])*+\]\s*)?>)?"
    rb"(?:\s|%(aside)b)*+(?=<(?:[\w.-]+:)?(?P<root>[\w.\x80-\xff-]+[\s/>])?)"
    % {b"quoted": _QUOTED, b"aside": _ASIDE},
    re.DOTALL,
)
_PLAIN_ENTITY = re.compile(
    r"""<!--.*?(?:-->|\Z)|(<!ENTITY\s+[^\s%]+\s+(?:"[^"%]*"|'[^'%]*')\s*>)""", re.S
)
_DECLARED = re.compile(rb"""\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"']*)""")
_MARKER = "ted-dask.end-of-record"
_RECORD_ADVICE = "; name the repeated element with --record"
STANDARD_NOTE = "files had entities resolved as in HTML and MathML, for want of a DTD"

_REFERENCE = re.compile(rb"&(?!(?:amp|lt|gt|quot|apos);)([A-Za-z][A-Za-z0-9]{0,40});")
_DECLARATION = re.compile(rb"<!ENTITY\s+(\w+)")


class Prolog(NamedTuple):
    """What comes before the root element. The parser checks it; this only looks ahead."""

    end: int
    root: str | None
    dtd: str | None  # the file name in the DOCTYPE, without its folders

    @classmethod
    def of(cls, start: bytes) -> "Prolog":
        if not (match := _PROLOG.match(start)):
            return cls(0, None, None)
        root = match["root"][:-1].decode(errors="replace") if match["root"] else None
        dtd = _file_name(text.decode(match["dtd"][1:-1])) if match["dtd"] else None
        return cls(match.end(), root, dtd)


def _file_name(url: str) -> str:
    return re.split(r"[/\\]", unquote(url))[-1]


def declared_encoding(document: Document) -> str | None:
    if not (match := _DECLARED.match(document.first_block)):
        return None
    name = match[1].decode("ascii", "replace")
    if not is_encoding(name):
        raise Malformed(f"the declared encoding {name!r} is unknown; name one with --encoding", 1)
    # The declaration was legible as ASCII, so one that says UTF-16 is left over from a recoding.
    return name if b"<?xml".decode(name, "replace") == "<?xml" else None


def dtd_entities(document: Document, prolog: Prolog) -> bytes | None:
    """The plain entity declarations of the DTD beside the file. Nothing else in it is used."""
    if not re.fullmatch(r"(?i)[^\0]+\.dtd", prolog.dtd or "") or document.source.is_stdin:
        return None
    source = document.source.beside(str(prolog.dtd))
    try:
        with source.open() as stream:
            dtd = Document(source, stream, ReadOptions())
            content = dtd.whole_text(declared_encoding(dtd))
    except InputError:
        return None  # matters only if an entity is used, and that error names the DTD
    return " ".join(_PLAIN_ENTITY.findall(content)).encode("utf-8", "surrogateescape")


class _Resolver(etree.Resolver):
    """Answers every request itself, so libxml2 opens nothing."""

    def __init__(self, dtd: str | None, entities: bytes | None) -> None:
        self.dtd, self.entities = dtd, entities
        self.events: Iterator[Any] = iter(())
        self.root: Any = None
        self.refused: str | None = None

    def note_root(self) -> None:
        for _, element in self.events:
            if self.root is None:
                self.root = element

    def resolve(self, url: Any, public_id: Any, context: Any, /) -> Any:
        self.note_root()
        if self.root is not None:
            self.refused = self.refused or str(url)
        elif self.entities and _file_name(url or "") == self.dtd:
            return self.resolve_string(self.entities, context, base_url="DTD")
        # An empty answer would send lxml to its default loader.
        return self.resolve_string(b" ", context)


class Parser:
    """Takes UTF-8 in pieces and gives up records as they finish."""

    def __init__(
        self, prolog: Prolog, entities: bytes | None, selector: Selector, standard: bytes = b""
    ) -> None:
        """`entities` come from the DTD, and are None if it is absent. `standard` add to them."""
        self._selector, self._has_dtd = selector, entities is not None
        self._resolver = _Resolver(prolog.dtd, (entities or b"") + standard)
        self._parser: Any = etree.XMLPullParser(
            events=("start",),
            tag=prolog.root and f"{{*}}{prolog.root}",
            encoding="utf-8",
            load_dtd=True,
            resolve_entities=True,
            no_network=True,
            huge_tree=True,
            remove_comments=True,
            remove_pis=True,
            collect_ids=False,
        )
        self._parser.resolvers.add(self._resolver)
        self._resolver.events = self._parser.read_events()
        self._held_bytes = self._held_nodes = 0
        self.lines_missed = 0

    def feed(self, data: bytes) -> None:
        advice = "" if self._selector.names else _RECORD_ADVICE
        check_record_bytes(self._held_bytes, advice=advice)
        if self._held_bytes > len(data):
            closers = sum(data.count(mark) for mark in (b"</", b"<!", b"<?"))
            attributes = data.count(b'="') + data.count(b"='") - data.count(b"xmlns")
            attributes *= self._selector.keeps_attributes
            self._held_nodes += data.count(b"<") - closers + 2 * attributes
        if self._held_nodes > MAX_NODES:
            raise Malformed(f"one record has over {MAX_NODES:,} nodes, which is the limit{advice}")
        self._held_bytes += len(data)
        self._checked(self._parser.feed, data)

    def close(self) -> Any:
        self._checked(self._parser.close)
        return self._resolver.root

    def _checked(self, step: Any, *data: bytes) -> None:
        raised = None
        try:
            step(*data)
        except etree.XMLSyntaxError as error:
            raised = error
        self._resolver.note_root()
        if self._resolver.refused:
            name = self._resolver.refused
            raise Malformed(f"an entity refers to {name!r}, and other files are never read")
        # lxml raises late or never for an unknown entity, and leaves a gap in the text.
        for entry in self._parser.feed_error_log:
            if entry.level >= etree.ErrorLevels.ERROR or "UNDECLARED_ENTITY" in entry.type_name:
                raise Malformed(self._explained(entry), entry.line + self.lines_missed)
        if raised:
            raise Malformed(f"not well-formed XML: {raised.msg}")

    def _explained(self, entry: Any) -> str:
        message = " ".join(entry.message.split())
        dtd = self._resolver.dtd
        if "UNDECLARED_ENTITY" in entry.type_name:
            if dtd and not self._has_dtd:
                return f"{message}; put {dtd} beside the file"
            way_out = f" or in {dtd} itself" if dtd else "; if this is HTML, use --format html"
            return f"{message} in the file{way_out}"
        if "ENCODING" in entry.type_name:
            return f"the bytes are not valid text; {text.ENCODING_ADVICE}"
        if "Extra content" in message:
            return "more follows the root element; put several documents one a line, or in one root"
        if "amplification" in message:
            return "entities expand to over five times the text read, which is the limit"
        if "Excessive depth" in message:
            return "elements nest more than 2,048 deep, which is the limit"
        message = re.sub(r"(?<= line )\d+", lambda n: str(int(n[0]) + self.lines_missed), message)
        return f"not well-formed XML at column {entry.column}: {message}"

    def feed_record(self, data: bytes) -> None:
        """Feed what should be one whole record, and make sure that it has ended.

        After a stray quote the parser only waits for more. A marker that arrives as the record's
        sibling shows that it did not.
        """
        self.feed(data + f'<{_MARKER} xmlns=""/>'.encode())
        element = self._resolver.root
        while element is not None and element.tag != _MARKER:
            inside = self._selector.is_record(element)
            element = None if inside else next(reversed(element), None)
        if element is None:
            self.close()

    def finished_records(self, closed: bool = False) -> Iterator[Any]:
        """Yield the records that have ended, and drop them and all else that is done with.

        Until the parser is closed, the last child at each level may be open.
        """
        element = self._resolver.root
        while element is not None and not self._selector.is_record(element):
            if len(element) > 1:
                self._held_bytes = self._held_nodes = 0
                yield from self._selector.outermost(e for e in element[:-1] if e.tag != _MARKER)
                del element[:-1]
            element = next(iter(element), None)
        if closed and element is not None and element.tag != _MARKER:
            yield element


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
