"""Input files as streams of trees: those of `formats`, and corpora that any program wrote."""

from collections import Counter
from collections.abc import Iterator

from ted_dask import formats
from ted_dask.formats.chunks import accept
from ted_dask.formats.records import Malformed
from ted_dask.model.batch import Batch
from ted_dask.store.nodes import has_nodes, read_foreign


def stream(source: formats.Source, options: formats.ReadOptions) -> Iterator[formats.Chunk]:
    """As `formats.stream`, but a Parquet file may also hold `id` and nested `nodes`."""
    if not _holds_nodes(source, options):
        yield from formats.stream(source, options)
        return
    skipped: list[formats.Skipped] = []

    def reject(place: str, cause: str) -> None:
        skipped.append(accept(formats.Skipped(str(source), place, cause), options))

    with source.open(seekable=True) as file:
        for trees in read_foreign(file, str(source), reject):
            yield formats.Chunk(trees, [], Counter())
    if skipped:
        yield formats.Chunk(Batch.of([]), skipped, Counter())


def _holds_nodes(source: formats.Source, options: formats.ReadOptions) -> bool:
    if source.is_stdin or options.column not in (None, "nodes"):
        return False
    if options.format != "parquet" and source.suffix not in ("parquet", "parq", "pq", ""):
        return False
    try:
        with source.open() as file:
            if file.read(4) != b"PAR1":
                return False
        with source.open(seekable=True) as file:
            return has_nodes(file)
    except Malformed:
        return False  # `formats` reports it
