"""`ted-dask groups`."""

import contextlib

import click

from ted_dask.cli.flags import choice_option, limit_options, normalize_option
from ted_dask.cli.output import for_lines
from ted_dask.model.wording import counted


@click.command("groups", short_help="Write the group of each tree in a result.")
@click.argument("out")
@click.argument("file", default="-")
@choice_option(
    "--method",
    ("linked", "leader"),
    default="linked",
    help="linked, the default: a chain of near pairs makes a group. leader: in row order, a tree "
    "joins the lowest leader that is near, or else leads.",
)
@limit_options
@normalize_option("The score that --max-normalized limits. By default the run's own.")
@click.option(
    "--typed", is_flag=True, help="Parquet: give ids and kept columns the input's types, not text."
)
def command(
    out: str,
    file: str,
    method: str,
    max_distance: float | None,
    max_normalized: float | None,
    normalize: str | None,
    typed: bool,
) -> None:
    """Write each row of the result in OUT with its id, its group and its kept columns.

    FILE ends in .csv, .tsv or .parquet; without it, CSV goes to standard output. A group is named
    by its lowest row. By default every pair that the run kept counts as near.
    """
    import numpy as np

    from ted_dask.api.groups import nearness_in
    from ted_dask.export.destinations import written
    from ted_dask.export.group_table import ending_of, write_groups
    from ted_dask.export.grouping import groups_of

    ending, near = ending_of(file), nearness_in(out, max_distance, normalize, max_normalized)
    target = contextlib.nullcontext(for_lines()) if file == "-" else written(file, near.view.result)
    with target as stream:
        groups = groups_of(near, method)
        trees, result = near.view.left, near.view.result
        trees = trees.typed(result, against=False) if typed and ending == ".parquet" else trees
        if note := write_groups(trees, groups, ending, stream):
            click.echo(note, err=True)
    sizes = np.bincount(groups)
    click.echo(
        f"{counted(len(groups), 'trees')} in {counted(int(np.count_nonzero(sizes)), 'groups')} "
        f"({', '.join(near.limits)}); {np.count_nonzero(sizes > 1):,} with several trees, "
        f"the largest with {sizes.max():,}",
        err=True,
    )
