"""One tree, from a text or an object."""

import io
import logging
import os
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from ted_dask.formats import text
from ted_dask.formats.document import Document
from ted_dask.formats.options import NOTATIONS, ReadOptions
from ted_dask.formats.records import TEXT_SIZE, Malformed, excerpt, unmatched_note
from ted_dask.formats.sources import Source
from ted_dask.formats.tree_text import parse_text
from ted_dask.model.batch import Batch
from ted_dask.model.errors import InputError
from ted_dask.model.tree import Tree
from ted_dask.model.wording import counted

if TYPE_CHECKING:
    from ted_dask.formats.objects import Children, Label

_NO_OPTIONS = ReadOptions()

_log = logging.getLogger(__name__)


def parse(
    tree: Any,
    format: str | None = None,
    *,
    children: "Children | None" = None,
    label: "Label | None" = None,
    ignore: str | Sequence[str] = (),
    sort_children: bool = False,
    fold_case: bool = False,
) -> Tree:
    """Make one `Tree` from text or from a Python object.

    Args:
        tree: Text in any notation; an lxml, ElementTree or BeautifulSoup element, an NLTK tree, an
            `ast` node, or a dict as a JSON document; an array of parents, with -1 for the root; or
            any object that `children` and `label` describe.
        format: The notation of text. By default it is told from the content.
        children: A function from a node to its children.
        label: A function from a node to its label, or for an array of parents a list of labels.
        ignore, sort_children, fold_case: As for `read`.

    >>> str(td.parse("((..))"))
    '{R{P{P{U}{U}}}}'
    >>> str(td.parse([-1, 0, 0], label=["a", "b", "c"]))
    '{a{b}{c}}'
    """
    options = _NO_OPTIONS
    if format is not None or ignore != () or sort_children is not False or fold_case is not False:
        options = ReadOptions(
            format, ignore=ignore, sort_children=sort_children, fold_case=fold_case
        )
    return parse_with(tree, options, children, label)


def parse_with(
    tree: Any,
    options: ReadOptions,
    children: "Children | None" = None,
    label: "Label | None" = None,
    note: Callable[[str], None] = _log.info,
) -> Tree:
    """`note` is told of ignored names that match nothing."""
    parsed = _as_given(tree, options, children, label)
    if options is _NO_OPTIONS or not options.cleaning:
        return parsed
    from ted_dask.formats.cleaning import cleaned

    trees, matched = cleaned(Batch.of([parsed]), options.cleaning)
    for name in sorted(set(options.ignore) - matched):
        note(counted(1, unmatched_note(name, "the tree")))
    return trees[0]


def _as_given(
    tree: Any, options: ReadOptions, children: "Children | None", label: "Label | None"
) -> Tree:
    """Not yet cleaned, so its sizes may hold `TEXT_SIZE`."""
    is_plain = children is None and label is None
    if is_plain and isinstance(tree, str | bytes):
        return _from_text(tree, options)
    if children is None and is_table(tree):
        raise InputError(
            f"a {type(tree).__name__} is a table, not one tree; td.read gives the trees in it"
        )
    if options.format is not None:
        raise InputError(f"format= is for text, not for {type(tree).__name__}")
    if isinstance(tree, Tree) and is_plain:
        return tree
    if isinstance(tree, os.PathLike) and children is None:
        raise InputError(f"{os.fspath(tree)!r} is a path; td.read reads files")
    from ted_dask.formats.objects import from_object

    try:
        nodes = from_object(tree, children, label, options)
    except Malformed as error:
        raise InputError(str(error)) from None
    if options.ignore and TEXT_SIZE in nodes.sizes:
        return Tree.unchecked(nodes.labels, nodes.sizes)
    return Tree(nodes.labels, nodes.sizes)


def _from_text(literal: str | bytes, options: ReadOptions) -> Tree:
    if options.format not in (None, *NOTATIONS):
        raise InputError(f"{options.format} is a format of tables, not of one tree")
    content = ""
    try:
        if isinstance(literal, bytes):
            literal = Document(Source("", ""), io.BytesIO(literal), options).whole_text()
        content = literal.removeprefix("\ufeff")
        nodes = parse_text(content, options.format, options)
        text.check_decoded("".join(nodes.labels), "give the text as UTF-8")
    except Malformed as error:
        place = f", line {error.line}" if error.line and "\n" in content.strip() else ""
        quoted = excerpt(content.strip())
        message = str(error) if str(error).startswith(quoted) else f"{quoted}{place}: {error}"
        hint = "; td.read reads files" if os.path.isfile(content[:4096]) else ""
        raise InputError(message + hint) from None
    tree = Tree.unchecked(nodes.labels, nodes.sizes)
    if options.rna_tree:
        from ted_dask.formats.rna.tree_kinds import of_kind

        return of_kind(Batch.of([tree]), options.rna_tree)[0]
    return tree


def is_table(given: object) -> bool:
    """Iterating over one gives its columns or their names, which nobody means."""
    return any(hasattr(type(given), name) for name in ("columns", "column_names"))


def as_tree(tree: Any) -> Tree:
    """Wherever a tree is expected, so is anything that `parse` takes without options."""
    if type(tree) is str:
        return _from_text(tree, _NO_OPTIONS)
    return tree if type(tree) is Tree else _as_given(tree, _NO_OPTIONS, None, None)


def parse_all(trees: Iterable[Any], options: ReadOptions = _NO_OPTIONS) -> Batch:
    """They are not cleaned."""
    parsed = []
    for index, tree in enumerate(trees):
        try:
            parsed.append(_as_given(tree, options, None, None))
        except InputError as error:
            raise InputError(f"tree {index}: {error}") from None
    return Batch.of(parsed)
