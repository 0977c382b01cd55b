"""`ted-dask teds`: score predicted tables against the true ones."""

import contextlib
import os
from collections.abc import Callable

import click

from ted_dask.cli.flags import count_option
from ted_dask.formats.access.urls import is_url, is_web, plain, shown
from ted_dask.model.errors import InputError
from ted_dask.runtime.cluster import usable_cores


@click.command("teds")
@click.argument("predicted")
@click.argument("true", required=False)
@click.option(
    "-o", "--out", metavar="FILE", help="A path or URL for each score: .csv, .tsv, .json or .jsonl."
)
@click.option("--structure-only", is_flag=True, help="Leave out the content of cells.")
@click.option(
    "--ignore-nodes",
    metavar="TAG,TAG",
    multiple=True,
    help="Remove these tags, not what they hold.",
)
@click.option("--th-as-td", is_flag=True, help="Read each th as a td, so that its text counts.")
@click.option("--trim", is_flag=True, help="Collapse and trim the white space in cells.")
@click.option("--all-tables", is_flag=True, help="Score every table of a page, not only the first.")
@click.option(
    "--id-column",
    metavar="NAME",
    multiple=True,
    help="The field that holds the ids. Give it twice if the two sides differ.",
)
@click.option("--predicted-column", metavar="NAME", help="The field that holds the predictions.")
@click.option("--true-column", metavar="NAME", help="The field that holds the true tables.")
@click.option("--split", metavar="NAME", help="Score only the true records of this split.")
@count_option("--workers", metavar="N", help="Processes. By default, one a core.")
def command(
    predicted: str,
    true: str | None,
    out: str | None,
    ignore_nodes: tuple[str, ...],
    id_column: tuple[str, ...],
    predicted_column: str | None,
    true_column: str | None,
    split: str | None,
    workers: int | None,
    **switches: bool,
) -> None:
    """Print the mean TEDS of predicted tables in HTML, Markdown or OTSL.

    PREDICTED and TRUE are two pages, folders of pages, or files of ids and tables: JSON, JSON
    Lines, CSV, Parquet, or lines with a tab. TRUE may be PubTabNet's or FinTabNet's annotations. Or
    PREDICTED alone has records with the fields predicted and true. A missing prediction scores 0.
    """
    from ted_dask.runtime.progress import reporter
    from ted_dask.table_scores.many_pages import estimated_seconds, page_scores
    from ted_dask.table_scores.page_pairs import read_pairs
    from ted_dask.table_scores.score import Scoring
    from ted_dask.table_scores.table_files import FieldChoice
    from ted_dask.table_scores.tally import SCORE_ENDINGS, ScoreTally

    ending = os.path.splitext(out or "")[1].lower()
    if out is not None and ending not in SCORE_ENDINGS:
        raise InputError(f"{shown(out)}: the name must end in one of {' '.join(SCORE_ENDINGS)}")
    write = out and _writer(out, [predicted, true or predicted])
    ignored = tuple(tag for tags in ignore_nodes for tag in tags.replace(",", " ").split())
    choice = FieldChoice(id_column, predicted_column, true_column, split)
    pairs, notes = read_pairs(predicted, true, choice)
    pages = page_scores(pairs, Scoring(ignore_nodes=ignored, **switches), workers or usable_cores())
    tally = ScoreTally(notes)
    with reporter() as report, contextlib.closing(pages):
        report.stage("scoring tables", sum(map(estimated_seconds, pairs)))
        for pair, page in zip(pairs, pages, strict=True):
            tally.add(pair, page)
            report.advance(estimated_seconds(pair))
    if not tally.scores:
        raise InputError(f"{shown(true or predicted)}: there is no table in any true page")
    click.echo(tally.summary(), err=True)
    if write:
        write(tally.file(ending))
    click.echo(tally.mean())


def _writer(out: str, inputs: list[str]) -> Callable[[bytes], object]:
    """What can be refused is refused before the work."""
    from pathlib import Path

    from ted_dask.store.folder import Folder

    target = Folder.at(out)
    if any(target.holds(name if is_url(name) else os.path.expanduser(name)) for name in inputs):
        raise InputError(f"{shown(out)} is an input; write the scores to another file")
    if is_web(out):
        raise InputError(f"cannot write {shown(out)}: a web address can only be read")
    if not target.is_local:
        return lambda content: target.write("", content)
    if not os.path.isdir(os.path.dirname(target.url)):
        raise InputError(f"cannot write {out}: there is no folder {os.path.dirname(plain(out))}")
    return Path(target.url).write_bytes
