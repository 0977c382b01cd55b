"""Answers on standard output."""

import sys


def write(text: str) -> None:
    """In UTF-8 whatever the locale, as labels can be any text."""
    rest = memoryview(text.encode())
    while rest:  # under PYTHONUNBUFFERED, a signal can cut a write short
        rest = rest[sys.stdout.buffer.write(rest) :]
