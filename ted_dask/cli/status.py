"""`ted-dask status`."""

import click

from ted_dask.cli.flags import cluster_options
from ted_dask.model.errors import DamagedError
from ted_dask.runtime.cluster import ClusterChoice


@click.command("status", short_help="Show how far a result has come, or check its files.")
@click.argument("out")
@click.option("--verify", is_flag=True, help="Read every part, and mark damaged ones for redoing.")
@cluster_options
def command(out: str, verify: bool, cluster: ClusterChoice) -> None:
    """Show the state of the result in OUT. With --verify, exit with 1 if a file was damaged."""
    from ted_dask.jobs import status
    from ted_dask.runtime.progress import reporter
    from ted_dask.store.folder import Folder

    folder, damaged = Folder.at(out), []
    if verify:
        with reporter() as report:
            damaged = status.verify(folder, cluster, report)
    click.echo(status.describe(folder))
    if damaged:
        raise DamagedError(
            "\n".join(["damaged, and marked for the same `pairs` command to redo:", *damaged])
        )
