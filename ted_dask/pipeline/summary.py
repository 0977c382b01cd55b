"""What a run of `pairs` says when it ends."""

from ted_dask.model.memory import size
from ted_dask.pipeline.ingest.notes import reading_notes
from ted_dask.pipeline.ingest.sides import Stored
from ted_dask.pipeline.runtime.progress import duration
from ted_dask.store.result import SKIPPED, Result


def summary(result: Result, sides: list[Stored], kept: int, seconds: float | None) -> list[str]:
    """`kept` parts came from an earlier run. `seconds` is None if there was nothing to do."""
    skipped_list = result.folder.url_of(SKIPPED)
    lines = [line for side in sides for line in reading_notes(side.manifest, skipped_list)]
    if seconds is not None:
        lines += [f"{name}: {count:,}" for name, count in result.steps[-1].counts.items()]
    if kept:
        lines.append(f"parts kept from an earlier run: {kept:,}")
    trees = " x ".join(f"{len(side.corpus):,}" for side in sides)
    stored = size(sum(part.bytes for part in result.parts()))
    state = "already done" if seconds is None else f"done in {duration(seconds)}"
    return [*lines, f"{state}: {result.rows:,} pairs of {trees} trees, {stored} in {result.folder}"]
