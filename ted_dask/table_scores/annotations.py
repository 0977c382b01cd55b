"""Tables as PubTabNet and FinTabNet annotate them: a list of tags, and each cell's letters."""

import re
from html import escape
from typing import Any

from ted_dask.formats.records import Malformed

_TAG = re.compile(r"</?\w+\s*/?>")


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
