"""`pairs`, which the command of that name calls too; and `read_config`, for its arguments."""

import inspect
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ted_dask import formats
from ted_dask.formats.frames import Frame, names_or_frame
from ted_dask.formats.sources import Inputs
from ted_dask.jobs.dry_run import describe_plan
from ted_dask.jobs.request import Request
from ted_dask.jobs.run import run_pairs
from ted_dask.model.arguments import checked_flag
from ted_dask.model.costs import Costs
from ted_dask.model.errors import InputError
from ted_dask.runtime.cluster import ClusterChoice
from ted_dask.runtime.progress import reporter
from ted_dask.store.folder import Folder
from ted_dask.store.recall import inheriting

if TYPE_CHECKING:
    from distributed import Client
    from distributed.deploy.cluster import Cluster


def pairs(
    inputs: Inputs | Any,
    out: str | os.PathLike[str],
    *,
    against: Inputs | Any = None,
    paired: bool = False,
    max_distance: float | None = None,
    top_k: int | None = None,
    costs: str | os.PathLike[str] | Costs = "unit",
    format: str | None = None,
    record: str | None = None,
    on_error: str = "stop",
    column: str | None = None,
    id_column: str | None = None,
    encoding: str | None = None,
    drop_text: bool = False,
    drop_attributes: bool = False,
    overwrite: bool = False,
    dry_run: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    threads: int | None = None,
    client: "Client | Cluster | None" = None,
    all_structures: bool = False,
    drop_gaps: bool = False,
    against_column: str | None = None,
    distinct: bool = False,
    rna_tree: str = "full",
    normalize: str | None = None,
    max_normalized: float | None = None,
    keep: str | Sequence[str] = (),
    knots: str = "unpaired",
    include: str | Sequence[str] = (),
    ignore: str | Sequence[str] = (),
    sort_children: bool = False,
    fold_case: bool = False,
) -> None:
    """Compute distances between many trees, and store them as Parquet. Progress goes to stderr.

    The same call again finishes an interrupted run, or adds the pairs of new trees.

    Args:
        inputs: A file, folder, glob, URL or corpus, or a list of them. Or a frame, as for `read`,
            or a list of trees.
        out: The result's folder or URL, for `read_pairs`.
        against: Other inputs to compare with. By default the trees meet each other.
        paired: With `against`, compare only row i with row i.
        max_distance: Keep only the pairs within this distance.
        top_k: Keep only each tree's nearest others, so many of them.
        distinct: Leave out the later copies of each tree.
        normalize: As for `distance`. Distances are still stored, and tables gain this score.
        max_normalized: Keep only the pairs whose score is at most this.
        keep: Columns or fields of the input to carry into the result's tables.
        costs: As for `distance`.
        format, record, on_error, column, id_column, encoding: As for `read`.
        drop_text, drop_attributes, all_structures, drop_gaps, rna_tree, knots: As for `read`.
        include, ignore, sort_children, fold_case: As for `read`.
        against_column: The column to compare with: of `against`, or else of `inputs` itself.
        overwrite: Replace the result that `out` holds.
        dry_run: Print the plan, and compute nothing.
        scheduler: The address of a Dask cluster to join.
        workers, threads: The processes of a local cluster, and the threads of each.
        client: A Dask client or cluster to run on, in place of those three.

    >>> _ = Path("trees.txt").write_text("{a{b}}\\n{a{c}}\\n{x{y{z}}}\\n")
    >>> td.pairs("trees.txt", "near", max_distance=1)
    >>> td.read_pairs("near").select(["left", "right", "distance"]).to_pylist()
    [{'left': 0, 'right': 1, 'distance': 1}]
    """
    checked_flag("overwrite", overwrite)
    checked_flag("dry_run", dry_run)
    if not isinstance(out, str | os.PathLike):
        raise InputError(f"out must be a path or a URL, not {out!r}")
    reading = formats.ReadOptions(
        format=format,
        record=record,
        on_error=on_error,
        column=column,
        id_column=id_column,
        encoding=encoding,
        drop_text=drop_text,
        drop_attributes=drop_attributes,
        all_structures=all_structures,
        drop_gaps=drop_gaps,
        rna_tree=rna_tree,
        keep=keep,
        knots=knots,
        include=include,
        ignore=ignore,
        sort_children=sort_children,
        fold_case=fold_case,
    )
    left = names_or_frame(inputs, reading)
    right = None if against is None else names_or_frame(against, reading)
    if right is None and against_column is not None:
        left = right = left.reusable() if isinstance(left, Frame) else left
    sides = left, right
    reading = inheriting(reading, [n for side in sides if isinstance(side, list) for n in side])
    prices = formats.load_costs(costs)
    request = Request(
        *sides,
        paired,
        max_distance,
        top_k,
        prices,
        reading,
        against_column,
        distinct,
        normalize,
        max_normalized,
    )
    cluster = ClusterChoice(scheduler, workers, threads, client)
    with reporter() as report:
        if not dry_run:
            run_pairs(request, Folder.at(out), cluster, report, overwrite)
            return
        plan = describe_plan(request, Folder.at(out), report, overwrite)
    print(plan)


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The keyword arguments for `pairs` in a TOML file.

    Args:
        path: The file. It needs the keys `inputs` and `out`, and an unknown key is an error.

    >>> _ = Path("job.toml").write_text('inputs = "in.xml"\\nout = "near"\\ntop_k = 5')
    >>> td.read_config("job.toml")
    {'inputs': 'in.xml', 'out': 'near', 'top_k': 5}
    """
    config = formats.read_toml(path)
    keys = [name for name in inspect.signature(pairs).parameters if name != "client"]
    formats.check_keys(config, keys, os.fspath(path))
    for key in ("inputs", "out"):
        if key not in config:
            raise InputError(f"{os.fspath(path)}: the key {key!r} is missing")
    return config
