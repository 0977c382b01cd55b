"""Text for people: counts with the right plural, and users' text made safe to print."""

import re

# What a terminal acts on: control codes, line separators, and marks that reorder text.
CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")

_PLURAL_NOUN = re.compile(r"(?<=[a-z])s\b")


def counted(count: int, phrase: str) -> str:
    """The count before a phrase in the plural: "1 bad record was skipped".

    The phrase's first word that ends in "s" is its subject, and its verb is in the past tense.
    """
    if count == 1:
        phrase = _PLURAL_NOUN.sub("", phrase, count=1).replace(" were ", " was ", 1)
    return f"{count:,} {phrase}"


def visible(text: str) -> str:
    r"""The text with each control character spelt out, as in `\x1b`."""
    return CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)
