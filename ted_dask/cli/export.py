"""`ted-dask export`."""

import click

from ted_dask.export.normalizations import NORMALIZATIONS

_RANGES = "; ".join(
    f"{name} is {scale.formula}, below {scale.below}" for name, scale in NORMALIZATIONS.items()
)


@click.command("export", short_help="Write a result as a table, a matrix or a picture.")
@click.argument("out")
@click.argument("file")
@click.option(
    "--normalize",
    type=click.Choice(list(NORMALIZATIONS)),
    help=f"Scale each distance d by the trees' sizes n and m. At unit costs: {_RANGES}.",
)
@click.option("--unfinished", is_flag=True, help="Accept the rows so far of an unfinished run.")
def command(out: str, file: str, normalize: str | None, unfinished: bool) -> None:
    """Write the result in OUT to FILE, in the form that its ending names.

    \b
    .csv .tsv  one pair a line, with ids
    .npy       the matrix of distances, for NumPy
    .phy       the matrix in PHYLIP format
    .png       a clustered heat map and a histogram
    """
    from ted_dask.export.files import export

    if note := export(out, file, normalize, unfinished):
        click.echo(note, err=True)
