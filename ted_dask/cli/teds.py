"""`ted-dask teds`: score predicted HTML tables against the true ones."""

import math
import os

import click

from ted_dask.model.errors import InputError
from ted_dask.model.wording import counted


@click.command("teds")
@click.argument("predicted")
@click.argument("true", required=False)
@click.option("-o", "--out", metavar="FILE", help="Write each score: .csv, .tsv, .json or .jsonl.")
@click.option("--structure-only", is_flag=True, help="Leave out the content of cells.")
@click.option(
    "--ignore-nodes",
    metavar="TAG,TAG",
    multiple=True,
    help="Remove these tags, not what they hold.",
)
@click.option("--th-as-td", is_flag=True, help="Read each th as a td, so that its text counts.")
def command(
    predicted: str,
    true: str | None,
    out: str | None,
    structure_only: bool,
    ignore_nodes: tuple[str, ...],
    th_as_td: bool,
) -> None:
    """Print the mean TEDS of predicted HTML tables.

    PREDICTED and TRUE are JSON maps from ids to tables, JSON Lines, or folders of HTML files; or
    PREDICTED alone has records with the fields id, predicted and true. A missing prediction
    scores 0.
    """
    from ted_dask.table_scores import teds
    from ted_dask.table_scores.table_files import SCORE_ENDINGS, read_tables, score_file

    ending = os.path.splitext(out or "")[1].lower()
    if out is not None and ending not in SCORE_ENDINGS:
        raise InputError(f"{out}: the name must end in one of {' '.join(SCORE_ENDINGS)}")
    if out and os.path.realpath(out) in (os.path.realpath(n) for n in (predicted, true) if n):
        raise InputError(f"{out} is an input; write the scores to another file")
    if out and not os.path.isdir(os.path.dirname(os.path.expanduser(out)) or "."):
        raise InputError(f"cannot write {out}: there is no folder {os.path.dirname(out)}")
    guesses, truths = read_tables(predicted, true)
    ignored = [tag for tags in ignore_nodes for tag in tags.replace(",", " ").split()]
    scores = {
        id: teds(guesses.get(id), html or "", structure_only, ignored, th_as_td=th_as_td)
        for id, html in truths.items()
    }
    if out is not None:
        with open(os.path.expanduser(out), "wb") as stream:
            stream.write(score_file(scores, ending))
    missing = [id for id in truths if not guesses.get(id)]
    notes = [counted(len(scores), "tables were scored")]
    notes.append(counted(len(missing), "predictions were missing") + _example(missing, "scored 0"))
    if extra := [id for id in guesses if id not in truths]:
        notes.append(
            counted(len(extra), "predictions had no true table") + _example(extra, "left out")
        )
    click.echo("\n".join(notes), err=True)
    click.echo(math.fsum(scores.values()) / len(scores))


def _example(ids: list[str], fate: str) -> str:
    return f" ({fate}): {ids[0]!r}{', ...' if ids[1:] else ''}" if ids else ""
