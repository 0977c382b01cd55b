"""Python source: the syntax tree of a file, or of each function or class. Nothing is run."""

import ast
import io
import threading
import tokenize
import warnings
from collections.abc import Iterator

from ted_dask.formats.document import Document, Items
from ted_dask.formats.objects import from_ast
from ted_dask.formats.options import is_encoding
from ted_dask.formats.records import Malformed, Nodes
from ted_dask.formats.text import check_decoded

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)
_KINDS: dict[str, tuple[type[ast.AST], ...]] = {
    "function": _FUNCTIONS,
    "def": _FUNCTIONS,
    "functiondef": _FUNCTIONS,
    "asyncfunctiondef": (ast.AsyncFunctionDef,),
    "class": (ast.ClassDef,),
    "classdef": (ast.ClassDef,),
    "*": (*_FUNCTIONS, ast.ClassDef),
}
_PARSING = threading.Lock()  # the filters of `warnings` are shared by all threads


def _module(source: str) -> ast.Module:
    check_decoded(source, first_line=1)
    try:
        with _PARSING, warnings.catch_warnings(action="ignore"):
            return ast.parse(source)
    except SyntaxError as error:
        raise Malformed(f"not valid Python: {error.msg}", error.lineno) from None
    except ValueError as error:
        raise Malformed(f"not valid Python: {error}") from None
    except (RecursionError, MemoryError):
        raise Malformed("the code nests too deeply for Python's own parser") from None


def parse(source: str) -> Nodes:
    return from_ast(_module(source))


def _declared_encoding(start: bytes) -> str | None:
    try:
        name = tokenize.detect_encoding(io.BytesIO(start).readline)[0]
    except SyntaxError:
        return None  # the text is then tried as UTF-8, and a wrong byte is named
    return name if is_encoding(name) else None


def _definitions(
    module: ast.Module, kinds: tuple[type[ast.AST], ...]
) -> Iterator[tuple[int, str, ast.AST]]:
    """The outermost definitions of those kinds, each with its line and dotted name."""
    pending: list[tuple[str, ast.AST]] = [("", module)]
    while pending:
        name, node = pending.pop()
        if isinstance(node, (*_FUNCTIONS, ast.ClassDef)):
            name = f"{name}.{node.name}" if name else node.name
            if isinstance(node, kinds):
                yield node.lineno, name, node
                continue
        pending += ((name, child) for child in reversed([*ast.iter_child_nodes(node)]))


def read(document: Document) -> Items:
    names = {name.lower() for name in document.options.record_names}
    if unknown := sorted(names - _KINDS.keys()):
        raise Malformed(f"in Python, --record is function, class or '*', not {unknown[0]!r}")
    module = _module(document.whole_text(_declared_encoding(document.first_block)))
    if not names:
        yield document.record(1, from_ast, module, document.name)
        return
    for line, name, node in _definitions(module, tuple(k for n in names for k in _KINDS[n])):
        yield document.record(line, from_ast, node, f"{document.name}:{name}")
