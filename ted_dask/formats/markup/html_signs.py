"""Tells a fragment of HTML from XML, where there is no `<html>` to go by."""

import re

VOID_ELEMENTS = (
    "area", "base", "br", "col", "embed", "hr", "img", "input", "keygen", "link", "meta", "param",
    "source", "track", "wbr",
)  # fmt: skip

_START = re.compile(
    r"\s*+<(?:a|article|b|blockquote|body|div|dl|em|figure|form|h[1-6]|i|img|li|main|nav|ol|p|pre"
    r"|section|span|strong|table|tbody|td|thead|tr|ul)[\s>]",
    re.IGNORECASE,
)
_UNCLOSED = re.compile(rf"<({'|'.join(VOID_ELEMENTS)}|li|p|td|th|tr)(?:\s[^<>]*+)?(?<!/)>", re.I)
_NOT_XML = re.compile(r"&(?!(?:amp|lt|gt|quot|apos);)\w++;|<\w++\s++[\w-]++(?:=[^\"'\s]|>)")


def needs_html_parser(text: str) -> bool:
    """Whether it starts with an element of HTML, and has what HTML allows and XML does not."""
    if not _START.match(text) or "<![CDATA[" in text:
        return False
    return bool(_NOT_XML.search(text)) or any(
        f"</{name}" not in text for name in set(_UNCLOSED.findall(text))
    )
