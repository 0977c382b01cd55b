"""One tree, from a text or an object."""

import io
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ted_dask.formats import text
from ted_dask.formats.document import Document
from ted_dask.formats.options import NOTATIONS, ReadOptions
from ted_dask.formats.records import Malformed, excerpt
from ted_dask.formats.sources import Source
from ted_dask.formats.tree_text import parse_text
from ted_dask.model.batch import Batch
from ted_dask.model.errors import InputError
from ted_dask.model.tree import Tree

if TYPE_CHECKING:
    from ted_dask.formats.objects import Children, Label

_NO_OPTIONS = ReadOptions()


def parse(
    tree: Any,
    format: str | None = None,
    *,
    children: "Children | None" = None,
    label: "Label | None" = None,
) -> Tree:
    """Make one `Tree` from text or from a Python object.

    Args:
        tree: Text in any notation; an lxml, ElementTree or BeautifulSoup element, an NLTK tree, an
            `ast` node, or a dict as a JSON document; an array of parents, with -1 for the root; or
            any object that `children` and `label` describe.
        format: The notation of text. By default it is told from the content.
        children: A function from a node to its children.
        label: A function from a node to its label, or for an array of parents a list of labels.

    >>> str(td.parse("((..))"))
    '{R{P{P{U}{U}}}}'
    >>> str(td.parse([-1, 0, 0], label=["a", "b", "c"]))
    '{a{b}{c}}'
    """
    if children is None:
        refuse_table(tree)
    is_text = isinstance(tree, str | bytes) and children is None and label is None
    if format is not None and not is_text:
        raise InputError(f"format= is for text, not for {type(tree).__name__}")
    if isinstance(tree, Tree) and children is None and label is None:
        return tree
    if isinstance(tree, os.PathLike) and children is None:
        raise InputError(f"{os.fspath(tree)!r} is a path; td.read reads files")
    if is_text:
        return parse_literal(tree, ReadOptions(format=format))
    from ted_dask.formats.objects import from_object

    try:
        nodes = from_object(tree, children, label)
    except Malformed as error:
        raise InputError(str(error)) from None
    return Tree(nodes.labels, nodes.sizes)


def parse_literal(literal: str | bytes, options: ReadOptions) -> Tree:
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


def refuse_table(given: object) -> None:
    """Iterating over a data frame gives its columns or their names, which nobody means."""
    if any(hasattr(type(given), name) for name in ("columns", "column_names")):
        raise InputError(
            f"a {type(given).__name__} is a table; pass the column that holds the trees to "
            'td.pdist or td.cdist, such as frame["structure"]'
        )


def as_tree(tree: Any) -> Tree:
    """Wherever a tree is expected, so is anything that `parse` takes without options."""
    return parse_literal(tree, _NO_OPTIONS) if type(tree) is str else parse(tree)


def as_batch(trees: Iterable[Any]) -> Batch:
    if isinstance(trees, Batch):
        return trees
    refuse_table(trees)
    if isinstance(trees, str | bytes | Tree | dict) or not isinstance(trees, Iterable):
        raise InputError(f"expected a sequence of trees, not one {type(trees).__name__}")
    parsed = []
    for index, tree in enumerate(trees):
        try:
            parsed.append(parse(tree))
        except InputError as error:
            raise InputError(f"tree {index}: {error}") from None
    return Batch.of(parsed)
