"""Tells the format from a name and content. Only the shape counts, so a damaged tree is known."""

import csv
import re
from collections.abc import Iterable

from ted_dask.formats import other_files
from ted_dask.formats.document import Document
from ted_dask.formats.notation.sexpr import LISP_SUFFIXES, RANGE
from ted_dask.formats.options import FORMATS, TABLES
from ted_dask.formats.records import Malformed, excerpt, guess_note
from ted_dask.formats.rna import tool_lines
from ted_dask.formats.source_code import refuse_source_code
from ted_dask.formats.sources import Source
from ted_dask.formats.text import is_comment

_SUFFIXES = {
    suffix: name
    for name, suffixes in {
        "bracket": "bracket",
        "dotbracket": "dbn dotbracket",
        "ct": "ct",
        "bpseq": "bpseq",
        "stockholm": "sto stk stockholm",
        "xml": "xml",
        "html": "html htm",
        "json": "json",
        "newick": "nwk newick",
        "sexpr": " ".join(("mrg ptb sexp sexpr", *LISP_SUFFIXES)),
        "csv": "csv",
        "tsv": "tsv",
        "jsonl": "jsonl ndjson",
        "parquet": "parquet",
        "arrow": "arrow arrows feather",
        "xlsx": "xlsx xlsm",
        "yaml": "yaml yml",
        "nexus": "nex nexus nxs",
        "conllu": "conllu conllup",
        "python": "py pyi pyw",
    }.items()
    for suffix in suffixes.split()
}
_NOT_TEXT = "the file is not text: it holds zero bytes"

_STRUCTURE = re.compile(
    r"([][(){}<>.&+A-Za-z_~-]++)\s*+(?:[([{]?\s*+[-+]?\d[^,;]*+|(?<=\s)[#;].*)?"
)
_WUSS = re.compile(r"[][(){}<>:,_~.A-Za-z-]++")
_WUSS_HAIRPIN = re.compile(r"<[_.-][_.~A-Za-z-]*+>|\(_[_.]*+\)|^:::++$")
_JSON_OBJECT = re.compile(r'\{\s*"(?:[^"\\]|\\.)*+"\s*:')
_MARKUP = re.compile(r"<[?!]|<[^\W\d][\w:.-]*+(?:[\s/>]|$)")
_HTML = re.compile(r"(?:<!--.*?-->\s*)*+<(?:!doctype\s+html|html[\s>])", re.IGNORECASE | re.DOTALL)
_GUID = re.compile(r"\{[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}\}", re.IGNORECASE)
_NEXUS = re.compile(r"\s*#nexus\b", re.IGNORECASE)
_PENN = re.compile(r"[(\s]++[^\s(),:;'[]++\s*+[^\s,:;)[]")
_ROLE = re.compile(r"\([^\s(),:;']++\s++:[A-Za-z][\w-]*+\s++[^\s,)[]")  # as in (Clause :Head (...
_NEWICK_END = re.compile(r"\)[^()\s]*+\s*+;\s*(?:$|\()", re.MULTILINE)
_NAMED_NEWICK = re.compile(r"[\w.|-]++(?: [\w.|-]++)?\s*+=\s*+(?:\[[^][]*+\]\s*+)?\(.*\)[^()]*;$")
_LINES = {
    "dotbracket": re.compile(r">|#\s*name\s*:", re.IGNORECASE),
    "stockholm": re.compile(r"#\s*stockholm|#=G[FCSR]\s", re.IGNORECASE),
    "bpseq": re.compile(r"\d+\s+[^\s\d]\s+\d+$"),
    "ct": re.compile(r"\d+\s+[^\s\d](?:\s+\d+){4}(?:\s|$)"),
    "nexus": re.compile(r"#nexus\b", re.IGNORECASE),
    "conllu": re.compile(
        r"#\s*global\.columns\s*=|1(?:-\d+)?(?:\t[^\t]++){5}\t(?:\d+|_)(?:\t[^\t]++){3}$"
    ),
    "yaml": re.compile(r"%YAML\s"),
}


def _is_wuss(text: str) -> bool:
    if not _WUSS.fullmatch(text) or not _WUSS_HAIRPIN.search(text):
        return False
    if text[0] + text[-1] == "{}" and not ("(" in text and "<<" in text):
        return False  # WUSS uses braces only around its other brackets
    return 2 * sum(map(str.isalpha, text)) <= len(text)


def _is_structure(text: str) -> bool:
    if _is_wuss(text):
        return True
    if not (match := _STRUCTURE.fullmatch(text)):
        return False
    structure = match[1]
    if structure[0] + structure[-1] == "{}" or not re.search(r"[.()]", structure):
        return False
    letters = sum(map(str.isalpha, structure))
    if letters and (_MARKUP.match(structure) or not re.search(r"\.\.|\(\.|\.\)", structure)):
        return False
    return letters * 2 <= len(structure)


def whole_notation(text: str) -> str | None:
    """The notation of a stripped text that starts and ends like one tree."""
    is_braced = text[:1] + text[-1:] == "{}"
    if (not is_braced or "(" in text or ")" in text or "." in text) and _is_structure(text):
        return "dotbracket"
    if is_braced:
        return "json" if _JSON_OBJECT.match(text) else "bracket"
    if text.endswith(">") and _MARKUP.match(text):
        return "html" if _HTML.match(text) else "xml"
    if text.startswith(("(", "[&")) and text.endswith(";") and ")" in text:
        return "newick"
    if text[:1] + text[-1:] == "()" and "(" in text[1:]:
        return _parenthesised(text)
    return None


def _parenthesised(text: str) -> str:
    if re.fullmatch(r"[().\s]+", text):
        return "dotbracket"
    if RANGE.search(text) or _ROLE.match(text):
        return "sexpr"
    if _NEWICK_END.search(text) or ("," in text and not _PENN.match(text)):
        return "newick"
    return "sexpr"


def _opening_notation(text: str) -> str | None:
    """The notation of the tree that a text starts with."""
    if text.startswith("{"):
        return "json" if _JSON_OBJECT.match(text) else "bracket"
    if _MARKUP.match(text):
        return "html" if _HTML.match(text) else "xml"
    if re.match(r"\(*+[.)]|[][(){}<>]{2,}+\.", text) and not _NEWICK_END.search(text):
        return "dotbracket"
    if text.startswith("("):
        return _parenthesised(text)
    if text.startswith("["):
        return "newick" if re.match(r"\[[^][]*\]\s*\(", text) else "json"
    return None


def cell_notation(cell: str) -> str | None:
    """Stricter than `whole_notation`: a lone dot, a remark in parentheses or a GUID is no tree."""
    cell = cell.strip()
    return whole_notation(cell) if len(cell) > 2 and not _GUID.fullmatch(cell) else None


def _notation_of_lines(text: str, tables: bool) -> str | None:
    """The first line that belongs to any format decides, so that a title does not."""
    start = 0
    for whole in text.split("\n", 500)[:500]:
        line, rest = whole.strip(), start
        start += len(whole) + 1
        for marked, shape in _LINES.items():
            if shape.match(line):
                return marked
        if not line or is_comment(line) or tool_lines.is_remark(line):
            continue
        name = whole_notation(line)
        if name is None and _is_scored_structure(line):
            return "dotbracket"
        if name is None and _NAMED_NEWICK.match(line):
            return "newick"
        if name == "json" and tables and text[start:].lstrip().startswith("{"):
            return "jsonl"
        if name is None and tables and _is_row(line):
            return "csv"
        if name in (None, "sexpr", "xml"):
            name = _opening_notation(text[rest:].lstrip())
        if name is not None:
            return name
    return None


def _is_scored_structure(line: str) -> bool:
    """A tool pads a score in brackets with spaces, so its line is no row of a table."""
    if "\t" in line or len(line) > 100_000:
        return False
    parts = tool_lines.split(line)
    is_scored = re.search(r"(?:^|\s)[([{]\s*+(?:[-+]?\d|g=)", parts.score)
    return bool(is_scored) and _is_structure(parts.content)


def _is_row(line: str) -> bool:
    if _JSON_OBJECT.match(line) or _MARKUP.match(line) or re.match(r'\[\s*["{[]', line):
        return False
    if line.startswith("{") and not re.search(r"\}[\t,;|][^{}]*$", line):
        return False
    for delimiter in "\t,;|" if line[0] in "({" else "\t,;| ":
        try:
            cells = next(csv.reader([line[:100_000]], delimiter=delimiter))
        except csv.Error:
            continue
        if cells != [line] and any(cell_notation(cell) and cell.strip(". ") for cell in cells):
            return True
    return False


def looks_literal(argument: str) -> bool:
    """Whether an argument is meant as a tree, perhaps a damaged one, and not as a file's name."""
    text = argument.strip()
    if re.fullmatch(r".+\.[A-Za-z]{2,}\d?", text) and not re.search(r"[()]\.\.|\.\.[()]", text):
        return False
    return whole_notation(text) is not None or re.match(r"[{(<>)]|\[.*\]$|\.+\(", text) is not None


def text_notation(text: str) -> str:
    """The notation of a text that is meant to be one tree."""
    text = text.strip()
    name = whole_notation(text) or _notation_of_lines(text, tables=False)
    if name is None:
        raise Malformed(f"{excerpt(text)} is not a tree in any known notation")
    return name


def named_format(source: Source) -> str | None:
    """The format that a file's ending stands for."""
    return _SUFFIXES.get(source.suffix)


def file_format(document: Document) -> str:
    """The reader for a file. For a table, `--format` may name the notation of its cells instead."""
    options, start = document.options, document.first_block
    named = named_format(document.source)
    if start.startswith(b"PAR1"):
        return "parquet"
    if start.startswith((b"ARROW1\0\0", b"\xff\xff\xff\xff")):
        return "arrow"
    if start.startswith(b"PK") and ("xlsx" in (named, options.format) or b"xl/work" in start):
        return "xlsx"
    other_files.refuse_by_start(start)
    whole_head = document.head()
    head = whole_head.rstrip("\0\n") if "\0" in whole_head else whole_head
    is_text = not {options.format, named} & {"parquet", "arrow"}
    if is_text and _is_binary(head or whole_head):
        raise Malformed(_NOT_TEXT)
    other_files.refuse_fence(head)
    found = _text_format(document, named, head)
    # In other formats, zeros at the end may stand where the rest of a record was lost.
    if is_text and "\0" in whole_head[len(head) :] and found not in ("html", "xml", "json"):
        raise Malformed(_NOT_TEXT)
    if found in ("json", "jsonl") or (found == "xml" and not head.lstrip().startswith("<")):
        other_files.refuse_fence(head, anywhere=True)
    return found


def _text_format(document: Document, named: str | None, head: str) -> str:
    options = document.options
    if _NEXUS.match(head):
        named = "nexus"
        if options.format in (None, "newick"):
            return named
    if options.format in TABLES:
        return str(options.format)
    has_cells = options.column and options.format not in ("yaml", "conllu")
    if options.format and not has_cells and named not in TABLES:
        return options.format
    found = _by_content(document, named, head)
    if found != named and head.strip():
        document.notes[_format_note(found)] += 1
    return found


def _is_binary(head: str) -> bool:
    """Zero bytes are text only in labels of bracket notation, where `show` writes them."""
    *lines, unended = head.split("\n") if "\0" in head else [""]
    if any("\0" in line and not re.fullmatch(r"[^\0{]*+\{.*\}", line) for line in lines):
        return True
    return "\0" in unended and not re.match(r"(?:[^\0\t]*+\t)?\{", unended)


def _by_content(document: Document, named: str | None, head: str) -> str:
    """`named` is the format that the file's ending stands for."""
    if named == "jsonl" and re.match(r"\s*\[(?![^\n]*\]\s*(\n|$))", head):
        return "json"  # one array over many lines
    if named == "bracket" and not re.search(r"(?m)^\s*+\{", head):
        # RNAstructure gives dot-bracket files this ending.
        return "dotbracket" if _notation_of_lines(head, tables=False) == "dotbracket" else named
    if named is not None and named != "json":
        return named
    found = _notation_of_lines(head, tables=True)
    if named == "json":
        return "jsonl" if found == "jsonl" else "json"
    other_files.refuse_tool_output(head)
    if document.options.column:
        return found if found in ("json", "jsonl", "conllu", "yaml") else "csv"
    if document.source.suffix in ("md", "markdown"):
        other_files.refuse_fence(head, anywhere=True)
    refuse_source_code(document.source.suffix, head)
    if found is not None:
        return found
    content = [line for line in map(str.strip, head.split("\n")) if line and not is_comment(line)]
    if not content or re.fullmatch(r"[A-Za-z]{20,}", content[0]):
        return "dotbracket"
    if content[0] == "---":
        return "yaml"
    other_files.refuse_fence(head, anywhere=True)
    raise Malformed(
        f"cannot tell the format of a file that starts with {excerpt(content[0])}; "
        f"name it with --format ({', '.join(FORMATS)})"
    )


def _format_note(format: str) -> str:
    return guess_note(f"files were read as {format}", "--format")


def told_format(name: str, notes: Iterable[str]) -> str | None:
    """The format in which a file was read without `--format`, from its name and the notes."""
    guessed = (format for format in FORMATS if _format_note(format) in notes)
    return next(guessed, named_format(Source(name, name)))
