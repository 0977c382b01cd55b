"""`ted-dask show`: the trees as they were read."""

import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import click

from ted_dask.cli.flags import address_options, limit_options, normalize_option, reading_options
from ted_dask.cli.output import quoted_if_odd, telling, write
from ted_dask.formats import ReadOptions
from ted_dask.model.wording import visible

if TYPE_CHECKING:
    from ted_dask.model.tree import Tree

# Deeper nodes state their depth, or the drawing of a chain would be quadratic in size.
_DRAWN_LEVELS = 40


@click.command("show")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("--indent", is_flag=True, help="Draw each tree under its id, one node a line.")
@click.option("--ids", is_flag=True, help="Start each line with the tree's id and a tab.")
@address_options
@click.option("--against", is_flag=True, help="Of a result: the trees that it was run against.")
@click.option(
    "--leaders",
    is_flag=True,
    help="Of a result: only the leaders of `groups --method leader`. No two of them are near.",
)
@limit_options
@normalize_option("With --leaders: the score that --max-normalized limits.")
@reading_options
def command(
    inputs: tuple[str, ...],
    indent: bool,
    ids: bool,
    rows: tuple[int, ...],
    names: tuple[str, ...],
    against: bool,
    leaders: bool,
    max_distance: float | None,
    max_normalized: float | None,
    normalize: str | None,
    reading: ReadOptions,
) -> None:
    """Print the trees as they were read, one a line in bracket notation.

    INPUT is files, folders, globs, URLs, a corpus, a result, - for standard input, or one literal
    tree.
    """
    if leaders and (rows or names or against):
        raise click.UsageError("--leaders goes with none of --row, --id and --against")
    if not leaders and (max_distance, max_normalized, normalize) != (None,) * 3:
        raise click.UsageError("--max-distance, --max-normalized and --normalize need --leaders")
    if (leaders or against) and len(inputs) > 1:
        raise click.UsageError("--leaders and --against take one result")
    trees: Iterable[Tree]
    if leaders:
        trees = _leaders(inputs[0], max_distance, normalize, max_normalized)
    elif rows or names or against:
        trees = _chosen(inputs, reading, [*rows, *names], against)
    else:
        trees = _trees(inputs, reading)
    # A file or a pipe gets the labels exactly, so that they read back.
    shown = visible if sys.stdout.isatty() else str
    for tree in trees:
        if indent:
            for line in _drawing(tree):
                write(f"{line}\n")
        else:
            text = shown(str(tree))
            write(f"{quoted_if_odd(tree.id)}\t{text}\n" if ids else f"{text}\n")


def _trees(inputs: tuple[str, ...], reading: ReadOptions) -> Iterator["Tree"]:
    from ted_dask.inputs import is_literal, load_tree, read_chunks

    if len(inputs) == 1 and inputs[0] not in (".", "..") and is_literal(inputs[0]):
        yield load_tree(inputs[0], reading)
        return
    for trees in telling(read_chunks(inputs, reading)):
        yield from trees


def _chosen(
    inputs: tuple[str, ...], reading: ReadOptions, addresses: list[int | str], against: bool
) -> Iterator["Tree"]:
    from ted_dask.cli.addresses import addressed, at_rows
    from ted_dask.store.result import Result

    if against and Result.open(inputs[0], unfinished=True).settings.against is None:
        raise click.UsageError(f"{inputs[0]} was not run with --against")
    if addresses:
        for held in addressed(inputs, reading, addresses, against):
            yield from held.values()
    else:
        for trees in at_rows(Result.open(inputs[0], unfinished=True), None, against):
            yield from trees


def _leaders(
    out: str, max_distance: float | None, normalize: str | None, max_normalized: float | None
) -> Iterator["Tree"]:
    import numpy as np

    from ted_dask.api.groups import nearness_in
    from ted_dask.cli.addresses import at_rows
    from ted_dask.export.grouping import groups_of

    near = nearness_in(out, max_distance, normalize, max_normalized)
    for trees in at_rows(near.view.result, np.unique(groups_of(near, "leader")), against=False):
        yield from trees


def _drawing(tree: "Tree") -> Iterator[str]:
    if tree.id:
        yield f"# {quoted_if_odd(tree.id)}"
    ends: list[int] = []  # where each ancestor's subtree ends
    rails: list[str] = []
    for node, (label, size) in enumerate(zip(tree.labels, tree.sizes.tolist(), strict=True)):
        while ends and ends[-1] == node:
            ends.pop()
            rails.pop()
        is_last = not ends or ends[-1] == node + size
        branch = "" if not ends else "└─ " if is_last else "├─ "
        depth = f"[depth {len(ends)}] " if len(ends) > _DRAWN_LEVELS else ""
        yield "".join(rails[1:_DRAWN_LEVELS]) + branch + depth + (quoted_if_odd(label) or "''")
        ends.append(node + size)
        rails.append("   " if is_last else "│  ")
