"""`ted-dask diff`: a cheapest edit script between two trees."""

import json
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import click

from ted_dask.cli.flags import cluster_options, costs_option, reading_options
from ted_dask.cli.output import write
from ted_dask.formats import ReadOptions
from ted_dask.pipeline.runtime.cluster import ClusterChoice

if TYPE_CHECKING:
    from ted_dask.engines.mapping import Mapping
    from ted_dask.engines.script import Edit


@click.command("diff")
@click.argument("a")
@click.argument("b", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print the edits and the mapping as JSON.")
@click.option("--engine", type=click.Choice(["auto", "direct", "maxplus"]), default="auto")
@costs_option
@reading_options
@cluster_options
def command(
    a: str,
    b: str | None,
    as_json: bool,
    engine: str,
    costs: str,
    reading: ReadOptions,
    cluster: ClusterChoice,
) -> None:
    """Print a cheapest set of edits that turns A into B, one a line.

    A and B are files or literal trees; or A alone is a file of two trees.
    """
    from ted_dask.engines.mapping import mapping_in
    from ted_dask.engines.script import edits
    from ted_dask.formats import load_costs
    from ted_dask.inputs import load_pair
    from ted_dask.model.pair import Output, Pair
    from ted_dask.pipeline.pair.one_pair import OnePair

    prices = load_costs(costs)
    first, second = load_pair(a, b, reading)
    pair = Pair.of(first, second, prices)
    mapping = mapping_in(pair, OnePair(pair, engine, Output.MAPPING, None, cluster).solve())
    script = edits(first, second, pair, mapping, brief=not as_json)
    for text in _json(mapping, script) if as_json else map(_line, script):
        write(text)
    sys.stdout.buffer.flush()
    click.echo(
        f"distance {mapping.distance}: {len(mapping.deleted):,} deleted, "
        f"{len(mapping.inserted):,} inserted, {len(mapping.renamed):,} renamed",
        err=True,
    )


def _line(edit: "Edit") -> str:
    from ted_dask.engines.script import quoted

    if edit["operation"] == "delete":
        return f"delete {edit['from']['path']}\n"
    if edit["operation"] == "rename":
        return f"rename {edit['from']['path']} -> {quoted(edit['to']['label'])}\n"
    adopts = edit["adopts"]
    around = f" around {adopts} {'node' if adopts == 1 else 'nodes'}" if adopts else ""
    return f"insert {edit['to']['path']}{around}\n"


def _json(mapping: "Mapping", script: Iterable["Edit"]) -> Iterator[str]:
    """One JSON object, an edit at a time: in a deep tree the paths outweigh all else."""
    yield f'{{"distance": {json.dumps(mapping.distance)}, "edits": ['
    for count, edit in enumerate(script):
        yield f"{',' if count else ''}\n  {json.dumps(edit)}"
    yield f'\n], "pairs": {json.dumps(mapping.pairs)}}}\n'
