"""What a run of `pairs` says when it ends."""

import logging
import shlex

from ted_dask.formats.detect import told_format
from ted_dask.formats.likely_record import likely_record
from ted_dask.jobs.ingest.commit import reading_notes
from ted_dask.jobs.own_ids import own_id_advice
from ted_dask.jobs.sources import Side
from ted_dask.model.memory import size
from ted_dask.model.wording import counted, visible
from ted_dask.runtime.progress import duration
from ted_dask.store.result import SKIPPED, Result


def summary(result: Result, sides: list[Side], kept: int, seconds: float | None) -> list[str]:
    """`kept` parts came from an earlier run. `seconds` is None if there was nothing to do."""
    skipped_list = result.folder.url_of(SKIPPED)
    lines = [line for side in sides for line in reading_notes(side.manifest, skipped_list)]
    if seconds is not None:
        for stage, count in result.steps[-1].counts.items():
            logging.getLogger(__name__).info(f"{stage}: {count:,}")
    if kept:
        lines.append(f"parts kept from an earlier run: {kept:,}")
    if not result.rows and len(sides) == 1 and len(sides[0].corpus) == 1:
        lines.append(_lone_tree_advice(sides[0]))
    if seconds is not None and (advice := own_id_advice(result, sides[0].corpus, sides[-1].corpus)):
        lines.append(advice)
    counts = [len(side.corpus) for side in sides]
    trees = f"{counts[0]:,} x {counts[1]:,} trees" if counts[1:] else counted(counts[0], "trees")
    stored = f"{size(sum(part.bytes for part in result.parts()))} in {visible(str(result.folder))}"
    state = "already done" if seconds is None else f"done in {duration(seconds)}"
    return [*lines, f"{state}: {counted(result.rows, 'pairs')} of {trees}, {stored}"]


def _lone_tree_advice(side: Side) -> str:
    """Why there is no pair. Most often the input is a document that holds many records."""
    advice = "the input was read as one tree, so there is no pair"
    manifest = side.manifest
    if not manifest.files or manifest.readings[-1]["record"]:
        return advice
    tree = side.corpus.read_part(side.corpus.parts[0])[0]
    format = manifest.readings[-1]["format"] or told_format(
        list(manifest.files)[-1], manifest.notes
    )
    if record := likely_record(tree, format):
        advice += f"; to compare its records, use --record {visible(shlex.quote(record))}"
    return advice
