"""Config and cost files."""

import difflib
import os
import re
import tomllib
from collections.abc import Collection, Iterable
from typing import Any

from ted_dask.formats import text
from ted_dask.formats.document import Document
from ted_dask.formats.options import ReadOptions
from ted_dask.formats.records import Malformed, excerpt
from ted_dask.formats.sources import file_source
from ted_dask.model.errors import InputError

# Mistakes that TOML's own messages do not explain.
_ADVICE = {
    r"[\u2018\u2019\u201c\u201d]": "use straight quotes",
    r"\u00a0": "the line holds a no-break space",
    r'=.*"[^"]*\\': "write a path that has backslashes in 'single quotes'",
    r"=\s*\d+,\d": "write a number with a decimal point, and no commas",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"^\s*(;|//)": "a comment starts with #",
    r"=\s*[^\s\d\"'[{+-]": "put text in quotes",
}


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    source = file_source(os.fspath(path))
    try:
        with source.open() as stream:
            content = Document(source, stream, ReadOptions()).whole_text()
        settings = tomllib.loads(content)
        # Wrong bytes are harmless in a comment, but not in a key or a value.
        if not content.isascii() and re.search(r"(?<!\\)\\udc[89a-f]", repr(settings)):
            for number, line in enumerate(content.split("\n"), 1):
                if not line.lstrip().startswith("#"):
                    text.check_decoded(line, "save the file as UTF-8", number)
    except Malformed as error:
        place = "" if error.line is None else f", line {error.line}"
        raise InputError(f"{source}{place}: {error}") from None
    except (ValueError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{source}: not valid TOML: {_explained(error, content)}") from None
    return settings


def _explained(error: Exception, content: str) -> str:
    number = re.search(r"at line (\d+)", str(error))
    line = content.split("\n")[int(number[1]) - 1 if number else -1]
    advice = next(
        (f"; {say}" for shape, say in _ADVICE.items() if re.search(shape, line[:500])), ""
    )
    return f"{error} in {excerpt(line.strip())}{advice}" if line.strip() else str(error)


def check_keys(given: Iterable[str], allowed: Collection[str], where: str) -> None:
    """Refuse a key that is not allowed, and suggest the one that was probably meant."""
    for key in given:
        if key not in allowed:
            close = difflib.get_close_matches(key.strip().lower().replace("-", "_"), allowed, 1)
            advice = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(allowed)}"
            raise InputError(f"{where}: unknown key {key!r}; {advice}")
