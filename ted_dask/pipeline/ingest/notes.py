"""What the user is told about the files that were read."""

from ted_dask.store.corpus import Manifest


def reading_notes(manifest: Manifest, skipped_list: str | None) -> list[str]:
    lines = [f"{count:,} {note}" for note, count in manifest.notes.items()]
    if manifest.skipped:
        listed = f", listed in {skipped_list}" if skipped_list else ""
        lines.append(f"{len(manifest.skipped):,} bad records skipped{listed}")
    return lines


def corpus_line(manifest: Manifest, name: str, before: int) -> str:
    """The last line of `ingest`, for a corpus that had `before` trees."""
    trees = sum(part.rows for part in manifest.parts)
    nodes = sum(part.nodes for part in manifest.parts)
    return f"{name}: {trees:,} trees ({trees - before:,} new), {nodes:,} nodes"
