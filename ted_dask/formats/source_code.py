"""Knows source code, whose braces and parentheses would otherwise pass for trees."""

import re

from ted_dask.formats.records import Malformed

_SUFFIXES = re.compile(
    "c|cc|cpp|cs|css|cu|cxx|dart|go|h|hpp|hs|java|js|jsx|kt|lua|mjs|php|rb|rs|scala|sh|sql"
    "|swift|ts|tsx"
)
_CODE = re.compile(
    r"#!/|#\s*+(?:include\s*+[<\"]|(?:define|ifndef|ifdef|pragma) \w)|<\?php"
    r"|(?:import|package|using|use) [\w.:* ]++;$|from [\w.]++ import \w|import [\w.]++$"
    r"|(?:public|private|protected|static|final|abstract|class|interface|struct|enum|typedef"
    r"|namespace|unsigned|int|void|char|double|float|bool|def|async|fn|pub|func|function|export"
    r"|const|let|var) [^\t]*(?:[{;]|\w\([^\t]*\):?|[;{] ?\})$"
    r"|[\w.]++ = [^\t]*[({[]$|\w[\w *:<>&]*+\([^()\t]*+\) ?\{"
)
_BLOCK = re.compile(r"\{$|\{\s.*;\s*+\}$")
_PYTHON = re.compile(
    r"^[ \t]*+(?:(?:async )?def \w++ ?\(|class \w++[(:]|import \w|from [\w.]++ import |return\b"
    r"|(?:for|while|if|with) .*:$|print\(|[\w.]++ [-+*]?= [^\n]*+(?<!;))",
    re.MULTILINE,
)


def code_advice(text: str) -> str | None:
    """What to say of a cell or a literal that is no tree, if it looks like source code."""
    if _PYTHON.search(text[:10_000]):
        return "the text looks like source code; if it is Python, use --format python"
    return None


def refuse_source_code(suffix: str, head: str) -> None:
    """Code shows by its ending, or by a line of it above anything that starts like a tree."""
    if _SUFFIXES.fullmatch(suffix) or _starts_with_code(head):
        raise Malformed(
            "the file looks like source code, of which only Python is read (--format python). "
            "Parse other languages with their own parser, such as tree-sitter, and pass its root "
            "to td.parse(root, children=..., label=...). If the file holds trees, name their "
            "notation with --format"
        )


def _starts_with_code(head: str) -> bool:
    has_prose = False
    for line in head.split("\n", 500)[:500]:
        line = line.strip()
        if _CODE.match(line[:1000]) or (has_prose and _BLOCK.match(line[:1000])):
            return True
        if line.startswith(("{", "(", "<", ">", "[", ".")) or re.match("(?i)# ?stockholm", line):
            break
        has_prose = has_prose or line[:1].isalpha()
    return False
