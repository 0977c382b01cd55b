"""`ted-dask distance`: the edit distance between two trees."""

import click

from ted_dask.cli.flags import (
    choice_option,
    cluster_options,
    costs_option,
    normalize_option,
    reading_options,
)
from ted_dask.formats import ReadOptions
from ted_dask.model.arguments import ENGINES
from ted_dask.runtime.cluster import ClusterChoice


@click.command("distance")
@click.argument("a")
@click.argument("b", required=False)
@choice_option("--engine", ENGINES, default="auto")
@click.option(
    "--max-distance", type=float, metavar="T", help="Print inf if the distance is over T."
)
@normalize_option("Print a score in place of the distance.")
@click.option("-o", "--out", metavar="OUT", help="Also write Parquet here, and restart from here.")
@click.option("--subtrees", is_flag=True, help="With -o: the distances between all subtrees too.")
@click.option("--overwrite", is_flag=True, help="Replace the distance that OUT holds.")
@click.option("--dry-run", is_flag=True, help="Print the plan and compute nothing.")
@costs_option
@reading_options
@cluster_options
def command(
    a: str,
    b: str | None,
    engine: str,
    max_distance: float | None,
    normalize: str | None,
    out: str | None,
    subtrees: bool,
    overwrite: bool,
    dry_run: bool,
    costs: str,
    reading: ReadOptions,
    cluster: ClusterChoice,
) -> None:
    """Print the edit distance from A to B.

    A and B are files or literal trees; or A alone is a file of two trees.
    """
    if out is None and (subtrees or overwrite):
        raise click.UsageError(f"{'--subtrees' if subtrees else '--overwrite'} needs -o OUT")
    from ted_dask.cli.ahead import AheadOfPair
    from ted_dask.formats import load_costs
    from ted_dask.inputs import load_pair
    from ted_dask.jobs.one_pair import OnePair
    from ted_dask.model.pair import Output, Pair
    from ted_dask.runtime.progress import Report

    ahead = click.get_current_context().with_resource(AheadOfPair())
    prices = load_costs(costs)
    first, second = load_pair(a, b, reading)
    pair, output = Pair.of(first, second, prices), Output.TABLE if subtrees else Output.DISTANCE
    if dry_run:
        for name, value in OnePair(pair, engine, output, max_distance, cluster).describe().items():
            click.echo(f"{name:<14}{value}")
        return
    job = OnePair(pair, engine, output, max_distance, cluster, ahead.of(pair))
    if out is None:
        distance = job.solve().distance
    else:
        distance = job.solve_into(out, (first.id, second.id), overwrite, Report())
    if normalize:
        from ted_dask.model.scores import Scorer

        distance = Scorer(normalize, prices).of_pair(distance, first, second)
    click.echo("inf" if distance is None else distance)
