"""`ted-dask diff`: a cheapest edit script between two trees."""

import json
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from ted_dask.cli.flags import (
    address_options,
    choice_option,
    cluster_options,
    costs_option,
    normalize_option,
    reading_options,
)
from ted_dask.cli.output import write
from ted_dask.formats import ReadOptions
from ted_dask.model.arguments import ENGINES
from ted_dask.model.errors import InputError
from ted_dask.runtime.cluster import ClusterChoice

if TYPE_CHECKING:
    from ted_dask.engines.mapping import Mapping
    from ted_dask.engines.script import Edit
    from ted_dask.model.costs import Costs
    from ted_dask.model.tree import Tree


@click.command("diff")
@click.argument("a")
@click.argument("b", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print the edits and the mapping as JSON.")
@choice_option("--engine", ENGINES, default="auto")
@address_options
@normalize_option("Give a score beside the distance.")
@costs_option
@reading_options
@cluster_options
def command(
    a: str,
    b: str | None,
    as_json: bool,
    engine: str,
    rows: tuple[int, ...],
    names: tuple[str, ...],
    normalize: str | None,
    costs: str,
    reading: ReadOptions,
    cluster: ClusterChoice,
) -> None:
    """Print a cheapest set of edits that turns A into B, one a line.

    A and B are files or literal trees; or A alone is a file of two trees. With --row or --id
    twice, they are trees of the file, corpus or result A, and a result's own costs apply.
    """
    from ted_dask.cli.ahead import AheadOfPair
    from ted_dask.engines.mapping import mapping_in
    from ted_dask.engines.script import edits
    from ted_dask.formats import load_costs
    from ted_dask.inputs import load_pair
    from ted_dask.jobs.one_pair import OnePair
    from ted_dask.model.pair import Output, Pair
    from ted_dask.model.scores import Scorer

    ahead = click.get_current_context().with_resource(AheadOfPair())
    prices = load_costs(costs)
    if rows or names:
        if b is not None or (rows and names):
            raise click.UsageError(
                "give one input, and its two trees both by --row or both by --id"
            )
        first, second, prices = _addressed_pair(a, reading, [*rows, *names], prices)
    else:
        first, second = load_pair(a, b, reading)
    pair = Pair.of(first, second, prices)
    answer = OnePair(pair, engine, Output.MAPPING, None, cluster, ahead.of(pair)).solve()
    mapping = mapping_in(pair, answer)
    script = edits(first, second, pair, mapping, brief=not as_json)
    score = (
        Scorer(normalize, prices).of_pair(mapping.distance, first, second) if normalize else None
    )
    for text in _json(mapping, score, script) if as_json else map(_line, script):
        write(text)
    sys.stdout.buffer.flush()
    click.echo(
        f"distance {mapping.distance}{f' ({normalize} score {score})' if normalize else ''}: "
        f"{len(mapping.deleted):,} deleted, "
        f"{len(mapping.inserted):,} inserted, {len(mapping.renamed):,} renamed",
        err=True,
    )


def _addressed_pair(
    name: str, reading: ReadOptions, addresses: list[int | str], costs: "Costs"
) -> tuple["Tree", "Tree", "Costs"]:
    """Of a result, a left and a right tree, and its costs unless others were asked for."""
    from ted_dask.cli.addresses import single_trees
    from ted_dask.store.recall import is_result, recorded_costs
    from ted_dask.store.result import Result

    result = Result.open(name, unfinished=True) if is_result(name) else None
    is_paired = result is not None and result.settings.paired
    if len(addresses) not in ((1, 2) if is_paired else (2,)):
        raise click.UsageError("give --row or --id twice, or once for a --paired result")
    if result is None:
        (_, first), (_, second) = single_trees(name, reading, addresses)
        return first, second, costs
    ((row, first),) = single_trees(name, reading, addresses[:1])
    others = addresses[1:] or [result.paired_row(row)]
    ((_, second),) = single_trees(name, reading, others, against=True)
    if click.get_current_context().get_parameter_source("costs") is not ParameterSource.DEFAULT:
        return first, second, costs
    if (own := recorded_costs(result)) is None:
        raise InputError(f"{result.folder} has no full record of its costs; give them with --costs")
    return first, second, own


def _line(edit: "Edit") -> str:
    from ted_dask.engines.script import quoted

    if edit["operation"] == "delete":
        return f"delete {edit['from']['path']}\n"
    if edit["operation"] == "rename":
        return f"rename {edit['from']['path']} -> {quoted(edit['to']['label'])}\n"
    adopts = edit["adopts"]
    around = f" around {adopts} {'node' if adopts == 1 else 'nodes'}" if adopts else ""
    return f"insert {edit['to']['path']}{around}\n"


def _json(mapping: "Mapping", score: float | None, script: Iterable["Edit"]) -> Iterator[str]:
    """One JSON object, an edit at a time: in a deep tree the paths outweigh all else."""
    normalized = "" if score is None else f'"normalized": {score}, '
    yield f'{{"distance": {json.dumps(mapping.distance)}, {normalized}"edits": ['
    for count, edit in enumerate(script):
        yield f"{',' if count else ''}\n  {json.dumps(edit)}"
    yield f'\n], "pairs": {json.dumps(mapping.pairs)}}}\n'
