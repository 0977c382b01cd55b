"""What one line of a folding tool's output is: a header, a sequence, a structure or a remark."""

import re
from typing import NamedTuple

from ted_dask.formats.text import is_comment

HEADER = re.compile(r">|#\s*name\s*:", re.IGNORECASE)
PLAIN = re.compile(r"[.()]+")

_REMARK = re.compile(
    r"frequency of mfe|(?:minimum )?free energ(?:y|ies)|ensemble diversity"  # ViennaRNA
    r"|(?:ud|specified) motif\b"
    r"|\d+ sequences; length|length = \d|initial concentrations|AB?\s+(?:AA|B)\s+(?:BB|AB)\s"
    r"|(?:hairpin|interior|multi|external) loop\s*[(:]"  # RNAeval and LinearFold, when verbose
    r"|zuker suboptimal|parse time:|beam size|log partition coeff",  # LinearFold, CONTRAfold
    re.IGNORECASE,
)
# LinearFold repeats its constraints, in which `?` is a base left free.
CONSTRAINTS = re.compile(r"[.()]*+\?[?.()]*+")
_NUMBERS = re.compile(r"\(?\s*+[-+]?\d[-+\d.e\s]*+\)?")
_SCORE = re.compile(r"[([{]\s*+[-+\u2212]?\d|(?<=\s)(?:[-+\u2212]?\d|[#;])")
# RNALfold and RNALalifold: an energy, then where the local structure starts.
_LOCAL = re.compile(r"\([-+=\d.\s]++\)\s++\d++(?:\s++-\s++\d++)?(?:\s++z\s*+=.*)?")
_SEQUENCE = re.compile(r"[A-Za-z&+*.~_-]+")
_BASES = re.compile(r"[ACGTUNRYKMSWBDHVIPX&+._~\s-]+", re.IGNORECASE)
_RUN = re.compile(r"[()<>[\]{}.]{3}|\(\)|<[_:,-]++>")
_LETTER = re.compile("[A-Za-z]")
_PLACEHOLDER = re.compile(r" *+<[A-Za-z][\w :-]*+> *+")
_STRUCTURE_WORD = re.compile(r"[][(){}<>.,:_~|&+A-Za-z-]+")


class Line(NamedTuple):
    content: str  # a sequence or a structure
    is_sequence: bool
    score: str = ""  # what follows the content
    name: str | None = None


def split(line: str) -> Line:
    """A stripped line, parted from the names and scores around it."""
    if line.isalpha() and line.isascii():
        return Line(line, True)
    if PLAIN.fullmatch(line):
        return Line(line, False)
    words = line.split(None, 20)
    found = [at for at, word in enumerate(words) if _is_structure(word)] if words[1:] else []
    if len(found) == 1:
        before, content, after = words[: found[0]], words[found[0]], words[found[0] + 1 :]
        rest = " ".join(before + after)
        if any(map(str.isalnum, rest)) and not _has_stray_symbols(before + after):
            name = next(filter(is_name, before or after[:1]), None)
            if not (name and content in ("...", "....")):  # as in "Folding ... done"
                return Line(content, False, " ".join(after) or rest, name)
    if score := _SCORE.search(line, 1):
        content = line[: score.start()].rstrip()
        return Line(content, _is_sequence(content), line[score.start() :])
    return Line(line, _is_sequence(line))


def _is_structure(word: str) -> bool:
    if not _STRUCTURE_WORD.fullmatch(word) or not _RUN.search(word):
        return False
    if not _LETTER.search(word):
        return True
    return ".." in word and 2 * sum(map(str.isalpha, word)) <= len(word)


def _has_stray_symbols(words: list[str]) -> bool:
    """A space inside a structure must not cut it short. A lone `(` opens a padded energy."""
    return any(PLAIN.fullmatch(word) and word not in "()" for word in words)


def is_name(word: str) -> bool:
    if not word or word[0] in "([{#;" or word.endswith((")", "=")) or word.upper() == "ENERGY":
        return False
    is_data = _NUMBERS.fullmatch(word) or re.fullmatch("[ACGTUN&]{4,}", word, re.IGNORECASE)
    return any(map(str.isalpha, word)) and not is_data


def _is_sequence(content: str) -> bool:
    if not _SEQUENCE.fullmatch(content) or not content.strip("&+*.~_-"):
        return False
    if "." not in content:
        return True
    # Gaps in a sequence, or pseudoknot letters among dots? Those pair off by case.
    upper, lower = (sum(map(test, content)) for test in (str.isupper, str.islower))
    return upper != lower and upper + lower > content.count(".")


def is_remark(line: str) -> bool:
    if "?" in line and CONSTRAINTS.fullmatch(line) and len(line) > 1:
        return True
    return (" " in line or "\t" in line) and _REMARK.match(line) is not None


def is_local(score: str) -> bool:
    return _LOCAL.fullmatch(score) is not None


def is_numbers(line: str, after_energy: bool) -> bool:
    """RNALfold's total energy, or a row of the tables that RNAcofold prints after an energy."""
    return (after_energy or line[0] + line[-1] == "()") and _NUMBERS.fullmatch(line) is not None


def could_be_name(line: str) -> bool:
    return not (_RUN.search(line) or is_placeholder(line)) and any(map(str.isalnum, line))


def is_placeholder(text: object) -> bool:
    """A word such as `<timeout>` stands where a tree should. It is neither XML nor a title."""
    return isinstance(text, str) and _PLACEHOLDER.fullmatch(text) is not None


def is_prose(line: str) -> bool:
    """Whether a line is neither a structure nor bases, and so a title or a name."""
    return could_be_name(line) and not _BASES.fullmatch(split(line).content)


def first_bare_name(head: str) -> int | None:
    """The number of the first line that is a name, if names have lines of their own and no `>`.

    A line above the first record is a title, unless the next record has such a line too or it
    is one word over the only sequence.
    """
    if HEADER.match(head):
        return None
    lines = [(n, line.strip()) for n, line in enumerate(head.split("\n", 200)[:200], 1)]
    if any(HEADER.match(line) for _, line in lines):
        return None
    lines = [
        (n, line) for n, line in lines if line and not is_comment(line) and not is_remark(line)
    ]
    kinds = "".join(_kind(line) for _, line in lines)
    if found := re.match(r"n*(n)b*s+nb*s", kinds):
        return lines[found.start(1)][0]
    if re.fullmatch("nb+s+", kinds) and len(lines[0][1].split()) == 1:
        return lines[0][0]
    return None


def _kind(line: str) -> str:
    """`n` for a name, `b` for bases and `s` for a structure."""
    content = split(line).content.upper()
    if _is_sequence(content) and 5 * sum(map(content.count, "ACGTUN&._-")) > 4 * len(content):
        return "b"
    return "n" if could_be_name(line) else "s"
