"""`ted-dask distance`: the edit distance between two trees."""

import os

import click

from ted_dask.cli.flags import cluster_options, costs_option, reading_options
from ted_dask.formats import ReadOptions

# A pair this light needs neither the planner's advice on a cluster nor the modules for one.
_QUICK_SECONDS = 1.0


@click.command("distance")
@click.argument("a")
@click.argument("b", required=False)
@click.option("--engine", type=click.Choice(["auto", "direct", "maxplus"]), default="auto")
@click.option(
    "--max-distance", type=float, metavar="T", help="Print inf if the distance is over T."
)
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
    out: str | None,
    subtrees: bool,
    overwrite: bool,
    dry_run: bool,
    costs: str,
    reading: ReadOptions,
    scheduler: str | None,
    workers: int | None,
    threads: int | None,
) -> None:
    """Print the edit distance from A to B.

    A and B are files or literal trees; or A alone is a file of two trees.
    """
    if out is None and (subtrees or overwrite):
        raise click.UsageError(f"{'--subtrees' if subtrees else '--overwrite'} needs -o OUT")
    from ted_dask.engines import planner
    from ted_dask.formats import load_costs
    from ted_dask.inputs import load_pair
    from ted_dask.model.pair import Pair

    prices = load_costs(costs)
    first, second = load_pair(a, b, reading)
    pair = Pair.of(first, second, prices)
    has_cluster = scheduler or workers or threads or os.environ.get("DASK_SCHEDULER_ADDRESS")
    is_plain = out is None and not (dry_run or has_cluster)
    if is_plain and planner.seconds(pair, engine) < _QUICK_SECONDS:
        distance = planner.distance(pair, engine, max_distance)
    else:
        from ted_dask.pipeline.pair.one_pair import OnePair
        from ted_dask.pipeline.runtime.pool import ClusterChoice
        from ted_dask.pipeline.runtime.progress import Report

        job = OnePair(
            pair, engine, max_distance, ClusterChoice(scheduler, workers, threads), subtrees
        )
        if dry_run:
            for name, value in job.describe().items():
                click.echo(f"{name:<14}{value}")
            return
        if out is None:
            distance = job.solve(Report())
        else:
            distance = job.solve_into(out, (first.id, second.id), overwrite, Report())
    click.echo("inf" if distance is None else distance)
