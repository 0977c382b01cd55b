"""Hands the text of one tree, from a literal or a cell, to the reader of its notation."""

import functools
import io

from ted_dask.formats import text
from ted_dask.formats.detect import text_notation, whole_notation
from ted_dask.formats.document import Document
from ted_dask.formats.options import NOTATIONS, ReadOptions, reader_of
from ted_dask.formats.other_files import refuse_fence
from ted_dask.formats.records import Malformed, Nodes, Skipped
from ted_dask.formats.source_code import code_advice
from ted_dask.formats.sources import Source

_reader_of = functools.cache(reader_of)


def parse_text(content: str, notation: str | None, options: ReadOptions) -> Nodes:
    """Raises Malformed. Of the options, only those that shape a tree count."""
    refuse_fence(content)
    try:
        return _parsed(content, notation or text_notation(content), options)
    except Malformed:
        if options.format in NOTATIONS or whole_notation(content.strip()):
            raise
        if advice := code_advice(content):
            raise Malformed(advice) from None
        refuse_fence(content, anywhere=True)
        raise


def _parsed(content: str, notation: str, options: ReadOptions) -> Nodes:
    module = _reader_of(notation)
    if notation in ("xml", "html", "dotbracket"):
        nodes: Nodes = module.parse(content, options)
    elif hasattr(module, "parse"):
        nodes = module.parse(content)
    else:  # these formats have only a reader of files
        text.check_decoded(content)
        stream = io.BytesIO(content.encode())
        items = list(
            module.read(Document(Source("", ""), stream, ReadOptions(knots=options.knots)))
        )
        for item in items:
            if isinstance(item, Skipped):
                raise Malformed(f"{item.place}: {item.cause}")
        if len(items) != 1:
            raise Malformed(f"the text holds {len(items)} trees, not one")
        nodes = items[0].nodes
    return nodes
