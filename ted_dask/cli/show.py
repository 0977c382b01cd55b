"""`ted-dask show`: the trees as they were read."""

import sys
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from ted_dask.cli.flags import reading_options
from ted_dask.cli.output import write
from ted_dask.formats import ReadOptions
from ted_dask.model.wording import counted, visible

if TYPE_CHECKING:
    from ted_dask.model.tree import Tree

# Deeper nodes state their depth, or the drawing of a chain would be quadratic in size.
_DRAWN_LEVELS = 40


@click.command("show")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("--indent", is_flag=True, help="Draw each tree under its id, one node a line.")
@click.option("--ids", is_flag=True, help="Start each line with the tree's id and a tab.")
@reading_options
def command(inputs: tuple[str, ...], indent: bool, ids: bool, reading: ReadOptions) -> None:
    """Print the trees as they were read, one a line in bracket notation.

    INPUT is files, folders, globs, URLs, a corpus, - for standard input, or one literal tree.
    """
    # A file or a pipe gets the labels exactly, so that they read back.
    shown = visible if sys.stdout.isatty() else str
    for tree in _trees(inputs, reading):
        if indent:
            for line in _drawing(tree):
                write(f"{line}\n")
        else:
            text = shown(str(tree))
            write(f"{_quoted_if_odd(tree.id)}\t{text}\n" if ids else f"{text}\n")


def _trees(inputs: tuple[str, ...], reading: ReadOptions) -> Iterator["Tree"]:
    from ted_dask.inputs import is_literal, load_tree, read_chunks

    if len(inputs) == 1 and inputs[0] not in (".", "..") and is_literal(inputs[0]):
        yield load_tree(inputs[0], reading)
        return
    notes: Counter[str] = Counter()
    for chunk in read_chunks(inputs, reading):
        yield from chunk.trees
        notes += chunk.notes
        for bad in chunk.skipped:
            notes["bad records were skipped"] += 1
            click.echo(f"skipped {bad}", err=True)
    for note, count in notes.items():
        click.echo(counted(count, note), err=True)


def _quoted_if_odd(text: str) -> str:
    return text if text.isprintable() and text == text.strip() else repr(text)


def _drawing(tree: "Tree") -> Iterator[str]:
    if tree.id:
        yield f"# {_quoted_if_odd(tree.id)}"
    ends: list[int] = []  # where each ancestor's subtree ends
    rails: list[str] = []
    for node, (label, size) in enumerate(zip(tree.labels, tree.sizes.tolist(), strict=True)):
        while ends and ends[-1] == node:
            ends.pop()
            rails.pop()
        is_last = not ends or ends[-1] == node + size
        branch = "" if not ends else "└─ " if is_last else "├─ "
        depth = f"[depth {len(ends)}] " if len(ends) > _DRAWN_LEVELS else ""
        yield "".join(rails[1:_DRAWN_LEVELS]) + branch + depth + (_quoted_if_odd(label) or "''")
        ends.append(node + size)
        rails.append("   " if is_last else "│  ")
