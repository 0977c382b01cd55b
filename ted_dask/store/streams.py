"""Input files as streams of trees: those of `formats`, and corpora that any program wrote."""

from collections import Counter
from collections.abc import Iterable, Iterator

from ted_dask import formats
from ted_dask.formats.chunks import Chunk, Chunker, Tally, accept, unkept
from ted_dask.formats.document import Turn
from ted_dask.formats.records import Malformed
from ted_dask.model.batch import Batch
from ted_dask.store.nodes import has_nodes, read_foreign


def stream(sources: Iterable[formats.Source], options: formats.ReadOptions) -> Iterator[Chunk]:
    """The trees of one source after another."""
    chunker = Chunker(options)
    for source in sources:
        yield from read(chunker, source, Tally())
    yield from chunker.rest()


def read(
    chunker: Chunker,
    source: formats.Source,
    tally: Tally,
    turn: Turn | None = None,
    hashed: bool = False,
) -> Iterator[Chunk]:
    """As `chunker.read`, but a Parquet file may also hold `id` and nested `nodes`."""
    if not _holds_nodes(source, chunker.options):
        yield from chunker.read(source, tally, turn, hashed)
        return
    yield from chunker.rest()
    skipped: list[formats.Skipped] = []

    def reject(place: str, cause: str) -> None:
        skipped.append(accept(formats.Skipped(str(source), place, cause), chunker.options))
        tally.gaps.append(tally.trees)

    with source.open(seekable=True) as file:
        for trees in read_foreign(file, str(source), reject, chunker.options.keep):
            tally.trees += len(trees)
            yield Chunk(trees, [], unkept(trees, chunker.options))
    if skipped:
        yield Chunk(Batch.of([]), skipped, Counter())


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
