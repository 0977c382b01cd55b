"""`ted-dask nearest`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import click

from ted_dask.cli.flags import (
    costs_option,
    count_option,
    keep_option,
    normalize_option,
    reading_options,
)
from ted_dask.cli.output import quoted_if_odd, telling, write
from ted_dask.formats.options import TABLES, ReadOptions
from ted_dask.model.arguments import checked_limit
from ted_dask.model.errors import InputError

if TYPE_CHECKING:
    from ted_dask.model.batch import Batch

DEFAULT_K = 10
# Queries are answered so many at a time, or fewer if they could have more hits than this.
_QUERIES_AT_ONCE, _HITS_AT_ONCE = 256, 1 << 24


@click.command("nearest", short_help="Print the trees that are nearest to a query.")
@click.argument("query")
@click.argument("corpus", metavar="CORPUS...", nargs=-1, required=True)
@count_option(
    "-k",
    "--top-k",
    "k",
    metavar="K",
    help=f"How many. By default {DEFAULT_K}, or with --max-distance all.",
)
@click.option("--max-distance", type=float, metavar="T", help="Only trees with distance <= T.")
@normalize_option("Print a score too. The order stays that of the distances.")
@costs_option
@keep_option
@reading_options
def command(
    query: str,
    corpus: tuple[str, ...],
    k: int | None,
    max_distance: float | None,
    normalize: str | None,
    costs: str,
    reading: ReadOptions,
) -> None:
    """Print the row, id and distance of the trees in CORPUS that are nearest to QUERY.

    QUERY is a literal tree, or a file of one or more. CORPUS is files, folders, globs, URLs, a
    corpus or a result.
    """
    from ted_dask.formats import load_costs
    from ted_dask.inputs import is_literal, read_chunks
    from ted_dask.model.arrays import arrow_numbers
    from ted_dask.model.batch import Batch
    from ted_dask.model.kept import chosen_columns, kept_name
    from ted_dask.model.scores import Scorer
    from ted_dask.search.nearest import Catalogue
    from ted_dask.store.recall import inheriting

    prices = load_costs(costs)
    limit = None if max_distance is None else checked_limit("max_distance", max_distance)
    if [query, *corpus].count("-") > 1:
        raise InputError("standard input can be read only once")
    k = DEFAULT_K if k is None and limit is None else k
    reading = inheriting(reading, corpus if is_literal(query) else (query, *corpus))
    queries = Batch.concat(_queries(query, reading))
    prices.check_labels(queries.vocabulary)
    trees = Batch.concat(telling(read_chunks(corpus, reading)))
    catalogue, kept = Catalogue(trees, prices), chosen_columns(trees.kept, reading.keep)
    if lacking := [field for field in reading.keep if kept_name(field) not in kept]:
        raise InputError(f"--keep {lacking[0]}: no tree has such a column or field")
    scored = ["normalized"] if normalize else []
    write("\t".join(["query", "row", "id", "distance", *scored, *kept]) + "\n")
    step = min(_QUERIES_AT_ONCE, _HITS_AT_ONCE // min(k or len(trees), len(trees)) + 1)
    for start in range(0, len(queries), step):
        some = queries[start : start + step]
        owners, rows, distances = catalogue.look_up(some, k, limit)
        found = arrow_numbers(rows)
        columns = [some.ids.take(arrow_numbers(owners)), found, trees.ids.take(found)]
        columns.append(arrow_numbers(distances))
        if normalize:
            scores = Scorer(normalize, prices).of_rows(distances, some, owners, trees, rows)
            columns.append(arrow_numbers(scores))
        columns += [column.take(found) for column in kept.values()]
        for cells in zip(*(column.to_pylist() for column in columns), strict=True):
            write("\t".join("" if c is None else quoted_if_odd(str(c)) for c in cells) + "\n")


def _queries(query: str, reading: ReadOptions) -> Iterator["Batch"]:
    """A query need not have what is ignored, so that gets no note."""
    from ted_dask.formats.literals import parse_with
    from ted_dask.inputs import is_literal, read_chunks
    from ted_dask.model.batch import Batch

    if not is_literal(query):
        yield from telling(read_chunks(query, replace(reading, keep=(), include=()), is_query=True))
        return
    tree = parse_with(query, replace(reading, format=None) if reading.format in TABLES else reading)
    tree.id = "query"
    yield Batch.of([tree])
