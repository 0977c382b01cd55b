"""Trees from Python objects."""

import ast
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, cast

import numpy as np

from ted_dask.formats.options import ReadOptions
from ted_dask.formats.records import Malformed, Nodes, check_node_count, flatten

Children = Callable[[Any], Iterable[Any] | None]
Label = Callable[[Any], object] | Sequence[object]


def from_object(
    root: Any, children: Children | None, label: Label | None, options: ReadOptions
) -> Nodes:
    if children is not None:
        if not callable(children) or not (label is None or callable(label)):
            raise Malformed("children= and label= must be functions of a node")
        return _from_functions(root, children, label or str)
    if label is None and _is_instance(root, "nltk.tree", "Tree"):
        return _from_nltk(root)
    if label is None and _is_instance(root, "bs4", "Tag"):
        root = _soup_element(root)
    if isinstance(root, list | tuple | np.ndarray):
        return _from_parents(root, label)
    if label is not None:
        raise Malformed("label= needs children=, or an array of parents")
    if isinstance(root, ast.AST):
        return from_ast(root)
    if isinstance(root, dict):
        from ted_dask.formats.notation.json import parse

        try:
            return parse(json.dumps(root))
        except (TypeError, ValueError, RecursionError) as error:
            raise Malformed(f"the dict is not a JSON document: {error}") from None
    element = root.getroot() if hasattr(root, "getroot") else root
    if isinstance(getattr(element, "tag", None), str) and hasattr(element, "tail"):
        from ted_dask.formats.markup.elements import from_element

        return from_element(element, options)
    raise Malformed(
        f"cannot make a tree of {type(root).__name__}; give td.parse children= and label= functions"
    )


def _is_instance(node: object, module: str, name: str) -> bool:
    """Imports nothing: whoever has such an object has loaded its module."""
    return isinstance(node, getattr(sys.modules.get(module), name, ()))


def _from_nltk(root: Any) -> Nodes:
    """As the s-expression that NLTK prints, in which a tagged word is `word/TAG`."""

    def label(node: Any) -> object:
        if isinstance(node, list):
            return cast(Any, node).label()
        return "/".join(map(str, node)) if isinstance(node, tuple) else node

    if root.label() == "" and len(root) == 1:
        root = root[0]
    return _from_functions(root, lambda node: node if isinstance(node, list) else (), label)


def _soup_element(root: Any) -> Any:
    """A BeautifulSoup tag as an ElementTree element. A whole soup is its root, if it has one."""
    from xml.etree.ElementTree import TreeBuilder

    soup, builder = sys.modules["bs4"], TreeBuilder()

    def content(tag: Any) -> list[Any]:
        unseen = (soup.Comment, soup.Doctype, soup.Declaration, soup.ProcessingInstruction)
        return [child for child in tag.contents if not isinstance(child, unseen)]

    top = [child for child in content(root) if not isinstance(child, str) or child.strip()]
    is_wrapper = isinstance(root, soup.BeautifulSoup) and len(top) == 1
    pending = [top[0] if is_wrapper and not isinstance(top[0], str) else root]
    while pending:
        node = pending.pop()
        if isinstance(node, tuple):
            builder.end(*node)
        elif isinstance(node, str):
            builder.data(str(node))
        else:
            attributes = {
                _expanded(name, getattr(name, "prefix", None)): (
                    " ".join(value) if isinstance(value, list) else value
                )
                for name, value in node.attrs.items()
                if not (node.known_xml and name.partition(":")[0] == "xmlns")
            }
            builder.start(tag := _expanded(node.name, node.prefix), attributes)
            pending += [(tag,), *reversed(content(node))]
    return builder.close()


def _expanded(name: str, prefix: str | None) -> str:
    return f"{{{prefix}}}{name.removeprefix(prefix + ':')}" if prefix else name


def _from_functions(root: Any, children: Children, label: Callable[[Any], object]) -> Nodes:
    ancestors: set[int] = set()

    def below(node: Any) -> Iterator[Any]:
        if id(node) in ancestors:
            raise Malformed("a node is its own descendant: children= leads round in a circle")
        ancestors.add(id(node))
        found = children(node)
        yield from () if found is None else found
        ancestors.remove(id(node))

    return flatten(root, lambda node: (str(label(node)), below(node)))


def _from_parents(given: Any, label: Label | None) -> Nodes:
    """Node i hangs from `given[i]`; the root has -1 or None. Siblings go by number."""
    parents = [-1 if parent is None else parent for parent in given]
    count = len(parents)
    check_node_count(count)
    below: list[list[int]] = [[] for _ in range(count + 1)]
    for node, parent in enumerate(parents):
        if not isinstance(parent, int | np.integer) or not -1 <= parent < count:
            raise Malformed(
                f"a list is read as an array of parents, but entry {node} is {parent!r:.40}, "
                f"not -1 or a node from 0 to {count - 1}; for other trees, give td.parse "
                "children= and label= functions"
            )
        below[parent].append(node)
    if len(below[-1]) != 1:
        raise Malformed(f"an array of parents needs one root, marked -1, but has {len(below[-1])}")
    if label is None:
        labels = [""] * count
    else:
        labels = [str(each) for each in (map(label, range(count)) if callable(label) else label)]
    if len(labels) != count:
        raise Malformed(f"there are {count} parents but {len(labels)} labels")
    nodes = flatten(below[-1][0], lambda node: (labels[node], below[node]))
    if len(nodes.labels) != count:
        raise Malformed("the array of parents has a cycle: some nodes never reach the root")
    return nodes


def from_ast(root: ast.AST) -> Nodes:
    try:
        return flatten(cast(object, root), _describe_ast)
    except Malformed:
        raise
    except ValueError:  # from `repr`
        raise Malformed("a whole number has more digits than Python will print") from None


def _describe_ast(node: object) -> tuple[str, Iterable[object]]:
    """A node's class over its fields. Names and constants are leaves; Load and Store go."""
    if not isinstance(node, ast.AST):
        return str(node), ()
    if isinstance(node, ast.Constant):
        return "Constant", [repr(node.value)]
    fields = (value for _, value in ast.iter_fields(node) if value is not None)
    items = (item for field in fields for item in (field if isinstance(field, list) else [field]))
    return type(node).__name__, (item for item in items if not isinstance(item, ast.expr_context))
