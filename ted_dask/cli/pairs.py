"""`ted-dask pairs`."""

from typing import Any

import click

from ted_dask.cli.flags import (
    cluster_options,
    costs_option,
    keep_option,
    limit_options,
    normalize_option,
    reading_options,
)
from ted_dask.formats.options import ReadOptions


@click.command("pairs", short_help="Distances between all trees, or the near ones, as Parquet.")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("-o", "--out", metavar="OUT", required=True, help="The result's folder or URL.")
@click.option(
    "--against",
    metavar="INPUT",
    multiple=True,
    help="Compare with these trees instead of with each other. May be repeated.",
)
@click.option("--paired", is_flag=True, help="With --against: only row i against row i.")
@limit_options
@normalize_option("The score that --max-normalized limits and that exported tables show.")
@click.option("--top-k", type=int, metavar="K", help="Only each tree's K nearest others.")
@click.option("--distinct", is_flag=True, help="Leave out the later copies of each tree.")
@click.option("--dry-run", is_flag=True, help="Print the plan and compute nothing.")
@click.option("--overwrite", is_flag=True, help="Replace the result that OUT holds.")
@click.option(
    "--against-column",
    metavar="NAME",
    help="The column to compare with, of the --against tables or else of INPUT itself.",
)
@costs_option
@keep_option
@reading_options
@cluster_options
def command(against: tuple[str, ...], reading: ReadOptions, **options: Any) -> None:
    """Compute the distances between the trees of INPUT: files, folders, globs, URLs or a corpus.

    The same command again finishes an interrupted run, or adds the pairs of new trees.
    """
    from ted_dask.api.pairs import pairs
    from ted_dask.cli.ahead import ahead_of_job

    cluster = options.pop("cluster")
    limits = options["max_distance"], options["max_normalized"]
    with ahead_of_job(limits != (None, None), options["top_k"] is not None):
        pairs(against=against or None, **vars(reading), **vars(cluster), **options)
