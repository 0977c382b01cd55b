"""A frame's rows as Arrow files in the result's scratch folder, which tasks then read as inputs.

Only the columns that may be needed are written. A Dask frame's workers write their own partitions.
"""

import contextlib
import dataclasses
import itertools
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ted_dask import formats
from ted_dask.engines.plan import rates
from ted_dask.formats.frames import Frame
from ted_dask.formats.sources import FRAME, Window
from ted_dask.jobs.ingest.changes import gives, other_inputs
from ted_dask.jobs.ingest.listing import A_FRAME, InputFile
from ted_dask.model.errors import InputError
from ted_dask.runtime.runner import Runner
from ted_dask.runtime.task import Task
from ted_dask.store.checksums import digest
from ted_dask.store.corpus import Manifest
from ted_dask.store.folder import Folder

PIECE_BYTES = 16 << 20
_STAGED = "frame"


@contextlib.contextmanager
def staged(
    frame: Frame, reading: formats.ReadOptions, runner: Runner
) -> Iterator[list[formats.Source]]:
    """The pieces in order, each with a window on all its rows."""
    write = partial(_write, runner.scratch.child(_STAGED), reading)
    try:
        if frame.is_on_dask:
            partitions = enumerate(frame.partitions(reading))
            written = runner.pool.compute([(partial(write, n), data) for n, data in partitions])
        else:
            written = [write(0, frame.data)]
        pieces, first = [], 0
        for source, rows in itertools.chain.from_iterable(written):
            pieces.append(dataclasses.replace(source, window=Window(first, first, first + rows)))
            first += rows
        if not pieces:
            raise InputError("the frame has no rows")
        yield pieces
    finally:
        runner.scratch.tidy(_STAGED)


def _write(
    folder: Folder, reading: formats.ReadOptions, number: int, data: Any
) -> list[tuple[formats.Source, int]]:
    """Each file, and how many rows it has."""
    pieces: list[tuple[formats.Source, int]] = []
    for batches in _in_pieces(Frame(data).batches(reading)):
        name, sink = f"{number:06}-{len(pieces):06}.arrow", pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, batches[0].schema) as writer:
            for rows in batches:
                writer.write_batch(rows)
        content = memoryview(sink.getvalue())
        folder.write(name, content)
        source = formats.Source(folder.url_of(name), FRAME, len(content), digest(content))
        pieces.append((source, sum(map(len, batches))))
    return pieces


def _in_pieces(batches: Iterator[pa.RecordBatch]) -> Iterator[list[pa.RecordBatch]]:
    from ted_dask.formats.tabular.arrow_tables import slices

    piece: list[pa.RecordBatch] = []
    size = 0
    for batch in batches:
        for rows in slices(batch, PIECE_BYTES, sys.maxsize):
            if piece and size + rows.nbytes > PIECE_BYTES:
                yield piece
                piece, size = [], 0
            piece.append(rows)
            size += rows.nbytes
    if piece:
        yield piece


def new_rows(
    manifest: Manifest,
    folder: Folder,
    pieces: list[formats.Source],
    reading: formats.ReadOptions,
    runner: Runner,
) -> list[InputFile]:
    """The rows after those that the corpus holds, which must give the trees that they gave."""
    corpus, tasks, trees, known = manifest.corpus(folder), list[Task](), 0, 0
    for key, facts in manifest.files.items():
        window = Window(*facts["window"])
        rows, known = range(trees, trees := trees + facts["trees"]), window.stop
        sources = _between(pieces, window.start, window.stop)
        if [(s.stamp, s.window) for s in sources] != [(facts["stamp"], window)]:
            args = sources, reading, corpus.holding(np.asarray(rows, np.int64)), rows
            seconds = sum(source.size for source in sources) * rates.PARSED_BYTES["xml"]
            tasks.append(Task(f"compare-{len(tasks)}", gives, args, seconds, about=key))
    verdicts = zip(tasks, runner.map("comparing inputs", tasks), strict=True)
    problems = [f"{task.about} changed" for task, is_same in verdicts if not is_same]
    if known and not _between(pieces, known - 1, known):
        problems = [f"the frame had {known:,} rows, and has fewer now"]
    if problems:
        raise other_inputs(runner.lease.folder, problems)
    return [
        InputFile(source, f"rows {new.start + 1:,} to {new.stop:,} of the frame", A_FRAME)
        for source in _between(pieces, known, sys.maxsize)
        if (new := source.window)
    ]


def _between(pieces: list[formats.Source], start: int, stop: int) -> list[formats.Source]:
    narrowed = []
    for piece in pieces:
        first, own_start, own_stop = piece.window or (0, 0, 0)
        window = Window(first, max(start, own_start), min(stop, own_stop))
        if window.start < window.stop:
            narrowed.append(dataclasses.replace(piece, window=window))
    return narrowed
