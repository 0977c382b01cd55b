"""Reading input files into Parquet, by tasks that `shares` gives their files.

A task stores its parts and then a receipt, by which a later run adopts them.
"""

import contextlib
import itertools
import json
import threading
import time
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import numpy as np

from ted_dask import __version__, formats
from ted_dask.formats.access.retries import retried
from ted_dask.formats.chunks import Chunk, Chunker, Tally
from ted_dask.formats.document import Turn
from ted_dask.jobs.ingest import listing, shares
from ted_dask.jobs.ingest.listing import InputFile
from ted_dask.model.batch import Batch
from ted_dask.model.errors import InputError, RunError
from ted_dask.runtime.runner import Runner
from ted_dask.runtime.task import Task
from ted_dask.store.checksums import digest
from ted_dask.store.corpus import RECEIPTS, CorpusPart, is_intact, save_part
from ted_dask.store.folder import STAGING, Folder
from ted_dask.store.lock import Lease
from ted_dask.store.nodes import PART_NODES, PART_TEXT_BYTES, cut_by_text, text_bytes

_WRITES_IN_FLIGHT = 2
_TELLING_SECONDS = 1.0
# Two threads that read small files hand over the GIL at each one, and take twice as long as one.
_SMALL_FILES = threading.Lock()


@dataclass
class Receipt:
    parts: list[CorpusPart] = field(default_factory=list)
    tallies: list[Tally] = field(default_factory=list)  # one a file
    skipped: list[list[str]] = field(default_factory=list)
    skipped_in: list[int] = field(default_factory=list)  # the slab of each
    notes: Counter[str] = field(default_factory=Counter)
    matched: list[str] = field(default_factory=list)  # of the names to ignore


def read_all(
    folder: Folder,
    files: list[InputFile],
    reading: formats.ReadOptions,
    runner: Runner,
    addition: int,
    keep: bool,
) -> list[Receipt]:
    """The receipts in the order of the files. `addition` numbers the parts."""
    portions = shares.portions([file.source for file in files], reading)
    seconds = sum(portion.seconds for portion in portions)
    prefix = listing.part_prefix(addition)
    groups = [
        _Group(runner.lease, folder, f"{prefix}{number:05}", portion, reading, keep)
        for number, portion in enumerate(portions)
    ]
    with runner.pool.for_python(seconds) as pool:
        if pool is not runner.pool:
            runner = Runner(pool, runner.lease, runner.report, runner.scratch)
        room = 1, 1
        if any(portion.large_format for portion in portions):
            threads = pool.executor(seconds).threads()
            room = sum(threads), len(threads)
        receipts = _read([group.turns(*room) for group in groups], runner)
        # Readers that disagree on where a damaged file ends give way to a single one.
        doubted = [
            at
            for at, turns in enumerate(receipts)
            if len({len(turn.tallies[0].before_slab) for turn in turns}) > 1
        ]
        again = _read([groups[at].turns(1, 1) for at in doubted], runner)
        for at, turns in zip(doubted, again, strict=True):
            receipts[at] = turns
    return list(map(_joined, receipts))


def _read(groups: list[list["_Group"]], runner: Runner) -> list[list[Receipt]]:
    """By group, the receipt of each of its turns."""
    piped = {first.stem: first.store() for first, *_ in groups if first.is_stdin}
    tasks = [turn.task() for turns in groups for turn in turns if not turn.is_stdin]
    try:
        receipts = iter(runner.map("reading", tasks))
    except BaseException:
        groups[0][0].call_off("reading was stopped")
        raise
    return [[piped.get(turn.stem) or next(receipts) for turn in turns] for turns in groups]


def _joined(turns: list[Receipt]) -> Receipt:
    """What one reader of the whole file would have given."""
    if len(turns) == 1:
        return turns[0]
    tallies = [turn.tallies[0] for turn in turns]
    before_slab = np.sum([tally.before_slab for tally in tallies], axis=0).tolist()
    skipped = [
        (slab, before_slab[slab] + gap - tally.before_slab[slab], record)
        for turn, tally in zip(turns, tallies, strict=True)
        for slab, gap, record in zip(turn.skipped_in, tally.gaps, turn.skipped, strict=True)
    ]
    skipped.sort(key=lambda found: found[0])
    whole = Tally(
        trees=sum(tally.trees for tally in tallies),
        gaps=[gap for _, gap, _ in skipped],
        is_cut=any(tally.is_cut for tally in tallies),
        digest=tallies[0].digest,
    )
    return Receipt(
        sorted((part for turn in turns for part in turn.parts), key=lambda part: part.name),
        [whole],
        [record for _, _, record in skipped],
        notes=sum((turn.notes for turn in turns), Counter()),
        matched=[name for turn in turns for name in turn.matched],
    )


@dataclass(frozen=True)
class _Group:
    """The files of one task, whose parts are named from `stem`."""

    lease: Lease
    folder: Folder
    stem: str
    portion: shares.Portion
    reading: formats.ReadOptions
    keep: bool
    turn: Turn | None = None

    @property
    def files(self) -> list[formats.Source]:
        return self.portion.files

    def turns(self, threads: int, processes: int) -> list["_Group"]:
        """However many there are, they store the same parts."""
        if not self.portion.large_format:
            return [self]
        readers = self.portion.readers(threads, processes)
        return [replace(self, turn=Turn(number, readers)) for number in range(readers)]

    @property
    def is_stdin(self) -> bool:
        return self.files[0].is_stdin

    def task(self) -> Task:
        number, readers = self.turn or (0, 1)
        name, seconds = f"ingest-{self.stem}-{number}", self.portion.seconds / readers
        watch = self._share_read if self._is_long else None
        return Task(name, _Group.read, (self,), seconds, about=str(self.files[0]), watch=watch)

    @property
    def _is_long(self) -> bool:
        return len(self.files) == 1 and self.files[0].size >= shares.WATCHED_BYTES

    @property
    def _progress_file(self) -> str:
        """Through the store, which every kind of worker shares with the driver."""
        return f"{STAGING}/read-{self.lease.token}-{self.stem}-{self.turn and self.turn.number}"

    def _share_read(self) -> float:
        with contextlib.suppress(OSError, RunError, ValueError):
            return float(self.lease.folder.read(self._progress_file))
        return 0

    def read(self) -> Receipt:
        key = digest(repr((__version__, self.files, self.reading, self.turn)).encode())
        name = f"{RECEIPTS}/{self.stem}-{key}.json"
        if all(file.stamp for file in self.files) and (adopted := self._adopt(name)):
            return adopted
        try:
            receipt = retried(self.store, f"read {self.files[0]}")
        except InputError as error:
            self.call_off(str(error))
            raise
        self.folder.write(name, json.dumps(receipt, default=vars).encode())
        return receipt

    def _adopt(self, name: str) -> Receipt | None:
        try:
            fields = json.loads(self.folder.read(name))
        except (FileNotFoundError, ValueError):
            return None
        parts = [CorpusPart(**part) for part in fields["parts"]]
        if not all(is_intact(self.folder, part) for part in parts):
            return None
        tallies, notes = [Tally(**tally) for tally in fields["tallies"]], Counter(fields["notes"])
        return Receipt(**{**fields, "parts": parts, "tallies": tallies, "notes": notes})

    def call_off(self, reason: str) -> None:
        """Stop every task of this run at its next part: one file may take hours."""
        with contextlib.suppress(OSError, RunError):
            self.lease.folder.write(self._stop_file, reason.encode(errors="backslashreplace"))

    @property
    def _stop_file(self) -> str:
        return f"{STAGING}/stop-{self.lease.token}"

    def store(self) -> Receipt:
        """Parses here while other threads encode and write."""
        receipt = Receipt()
        writes: deque[Future[CorpusPart]] = deque()
        alone = _SMALL_FILES if self.portion.is_of_small_files else contextlib.nullcontext()
        with ThreadPoolExecutor(_WRITES_IN_FLIGHT, "ted-dask-writer") as writer, alone:
            for slab, chunks in itertools.groupby(self._chunks(receipt), lambda c: c.slab):
                for number, batches in enumerate(_filled_parts(chunks, receipt)):
                    if len(writes) == _WRITES_IN_FLIGHT:
                        receipt.parts.append(writes.popleft().result())
                    place = f"{slab:07}{number:04}" if self.turn else f"{number:05}"
                    writes.append(writer.submit(self._store_part, place, batches))
        receipt.parts += [write.result() for write in writes]
        return receipt

    def _store_part(self, place: str, batches: list[Batch]) -> CorpusPart:
        self.lease.check()
        if self.lease.folder.exists(self._stop_file):
            raise InputError(self.lease.folder.read(self._stop_file).decode())
        name = f"{self.stem}-{place}.parquet"
        return save_part(self.folder, name, Batch.concat(batches), keep=self.keep)

    def _chunks(self, receipt: Receipt) -> Iterator[Chunk]:
        """Also enters each file's tally on the receipt."""
        chunker, told_at = Chunker(self.reading), time.monotonic()
        for source in self.files:
            tally = Tally()
            hashed = listing.needs_digest(source) and not (self.turn and self.turn.number)
            for chunk in chunker.read(source, tally, self.turn, hashed):
                yield chunk
                if self._is_long and time.monotonic() - told_at >= _TELLING_SECONDS:
                    self.lease.folder.write(self._progress_file, b"%f" % chunker.share_read)
                    told_at = time.monotonic()
            tally.digest = tally.digest or (listing.content_digest(source) if hashed else None)
            receipt.tallies.append(tally)
        yield from chunker.rest()


def _filled_parts(chunks: Iterator[Chunk], receipt: Receipt) -> Iterator[list[Batch]]:
    """The batches of each part. Bad records and notes go on the receipt."""
    batches: list[Batch] = []
    nodes = text = 0
    for chunk in chunks:
        receipt.skipped += map(list, chunk.skipped)
        receipt.skipped_in += [chunk.slab] * len(chunk.skipped)
        receipt.notes.update(chunk.notes)
        receipt.matched = sorted(chunk.matched.union(receipt.matched))
        for trees in cut_by_text(chunk.trees) if len(chunk.trees) else ():
            more_nodes, more_text = len(trees.sizes), text_bytes(trees)
            if batches and (nodes + more_nodes > PART_NODES or text + more_text > PART_TEXT_BYTES):
                yield batches
                batches, nodes, text = [], 0, 0
            batches.append(trees)
            nodes, text = nodes + more_nodes, text + more_text
    if batches:
        yield batches
