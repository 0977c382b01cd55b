"""`ted-dask export`."""

import click

from ted_dask.cli.flags import normalize_option
from ted_dask.cli.output import for_lines


@click.command("export", short_help="Write a result as a table, a matrix, a picture or a report.")
@click.argument("out")
@click.argument("file")
@normalize_option("Scale each distance to a score.")
@click.option("--unfinished", is_flag=True, help="Accept the rows so far of an unfinished run.")
@click.option(
    "--colour",
    "--color",
    metavar="COLUMN",
    help="Report: the kept column that colours the trees. By default the first.",
)
@click.option("--max-distance", type=float, metavar="T", help="Report: what counts as near.")
@click.option("--max-normalized", type=float, metavar="F", help="Report: the same, as a score.")
@click.option(
    "--costs", metavar="FILE.toml", help="Report: the run's costs, if they were too long to record."
)
def command(
    out: str, file: str, normalize: str | None, unfinished: bool, **for_report: object
) -> None:
    """Write the result in OUT to FILE, in the form that its ending names.

    \b
    .csv .tsv  one pair a line, with ids and kept columns
    -          the same as CSV, on standard output
    .npy       the matrix of distances, for NumPy
    .phy       the matrix in PHYLIP format
    .png       a clustered heat map and a histogram
    .html      a report: those, the largest groups, and near pairs with their edits
    """
    from ted_dask.export.files import export

    if note := export(
        out, for_lines() if file == "-" else file, normalize, unfinished, **for_report
    ):
        click.echo(note, err=True)
