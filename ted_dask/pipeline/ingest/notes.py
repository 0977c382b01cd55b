"""What the user is told about the files that were read."""

from ted_dask.model.wording import counted, visible
from ted_dask.store.corpus import Manifest


def reading_notes(manifest: Manifest, skipped_list: str | None) -> list[str]:
    lines = [counted(count, note) for note, count in manifest.notes.items()]
    if manifest.skipped:
        listed = f", listed in {skipped_list}" if skipped_list else ""
        lines.append(counted(len(manifest.skipped), "bad records skipped") + visible(listed))
    return lines


def corpus_line(manifest: Manifest, name: str, before: int) -> str:
    """The last line of `ingest`, for a corpus that had `before` trees."""
    trees = sum(part.rows for part in manifest.parts)
    nodes = sum(part.nodes for part in manifest.parts)
    new = f"({trees - before:,} new)"
    return f"{visible(name)}: {counted(trees, 'trees')} {new}, {counted(nodes, 'nodes')}"
