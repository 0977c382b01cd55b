"""`ted-dask ingest`."""

import click

from ted_dask.cli.flags import cluster_options, keep_option, reading_options
from ted_dask.formats.options import ReadOptions
from ted_dask.runtime.cluster import ClusterChoice


@click.command("ingest", short_help="Store trees as a Parquet corpus.")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("-o", "--out", metavar="CORPUS", required=True, help="The corpus's folder or URL.")
@click.option("--append", is_flag=True, help="Add the files that CORPUS does not hold yet.")
@click.option("--overwrite", is_flag=True, help="Replace the corpus that CORPUS holds.")
@keep_option
@reading_options
@cluster_options
def command(
    inputs: tuple[str, ...],
    out: str,
    append: bool,
    overwrite: bool,
    reading: ReadOptions,
    cluster: ClusterChoice,
) -> None:
    """Read the trees of INPUT (files, folders, globs or URLs) into a Parquet corpus.

    The same command again finishes an interrupted run.
    """
    from ted_dask.jobs.ingest.commit import ingest
    from ted_dask.runtime.progress import reporter

    with reporter() as report:
        ingest(inputs, out, reading, cluster, report, append=append, overwrite=overwrite)
