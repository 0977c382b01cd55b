"""Reading input files into Parquet, a group of files to a task.

A task stores its parts and then a receipt, by which a later run adopts them.
"""

import contextlib
import json
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

from ted_dask import formats
from ted_dask.engines import rates
from ted_dask.formats.access.retries import retried
from ted_dask.model.arrays import runs
from ted_dask.model.batch import Batch
from ted_dask.model.errors import InputError, RunError
from ted_dask.pipeline.ingest import listing
from ted_dask.pipeline.ingest.listing import InputFile
from ted_dask.pipeline.runtime.runner import Runner
from ted_dask.pipeline.runtime.task import Task
from ted_dask.store import streams
from ted_dask.store.checksums import digest
from ted_dask.store.corpus import RECEIPTS, CorpusPart, is_intact, save_part
from ted_dask.store.folder import STAGING, Folder
from ted_dask.store.lock import Lease
from ted_dask.store.nodes import PART_NODES, PART_TEXT_BYTES, cut_by_text, text_bytes

WANTED_TASKS = 16
# What the files of one task may weigh; opening a file counts as `BYTES_PER_FILE`.
SMALLEST_TASK_BYTES = 1 << 20
LARGEST_TASK_BYTES = 64 << 20
BYTES_PER_FILE = 8 << 10
_WRITES_IN_FLIGHT = 2


@dataclass
class Receipt:
    parts: list[CorpusPart] = field(default_factory=list)
    digests: list[str | None] = field(default_factory=list)  # one a file
    trees: list[int] = field(default_factory=list)  # how many each file gave
    skipped: list[list[str]] = field(default_factory=list)
    notes: Counter[str] = field(default_factory=Counter)


def read_all(
    folder: Folder,
    files: list[InputFile],
    reading: formats.ReadOptions,
    runner: Runner,
    addition: int,
    keep: bool,
) -> list[Receipt]:
    """The receipts in the order of the files. `addition` numbers the parts."""
    prefix = listing.part_prefix(addition)
    groups = [
        _Group(runner.lease, folder, f"{prefix}{number:05}", members, reading, keep)
        for number, members in enumerate(_groups([file.source for file in files]))
    ]
    piped = {group.stem: group.store() for group in groups if group.is_stdin}
    tasks = [group.task() for group in groups if not group.is_stdin]
    try:
        receipts = iter(runner.map("reading", tasks))
    except BaseException:
        groups[0].call_off("reading was stopped")
        raise
    return [piped[group.stem] if group.is_stdin else next(receipts) for group in groups]


def _weight(source: formats.Source) -> int:
    packed = source.name.lower().endswith((".gz", ".bz2", ".xz"))
    return source.size * (5 if packed else 1) + BYTES_PER_FILE


def _groups(files: list[formats.Source]) -> list[list[formats.Source]]:
    total = sum(map(_weight, files))
    most = min(max(total / WANTED_TASKS, SMALLEST_TASK_BYTES), LARGEST_TASK_BYTES)
    weights = [most + 1 if file.is_stdin else _weight(file) for file in files]  # stdin stands alone
    return [files[run] for run in runs((weights, most))]


@dataclass(frozen=True)
class _Group:
    """The files of one task, whose parts are named from `stem`."""

    lease: Lease
    folder: Folder
    stem: str
    files: list[formats.Source]
    reading: formats.ReadOptions
    keep: bool

    @property
    def is_stdin(self) -> bool:
        return self.files[0].is_stdin

    def task(self) -> Task:
        seconds = sum(map(_weight, self.files)) * rates.PARSED_BYTE
        return Task(f"ingest-{self.stem}", _Group.read, (self,), seconds, about=str(self.files[0]))

    def read(self) -> Receipt:
        key = digest(repr((self.files, self.reading)).encode())
        name = f"{RECEIPTS}/{self.stem}-{key}.json"
        if all(file.stamp for file in self.files) and (adopted := self._adopt(name)):
            return adopted
        try:
            receipt = retried(self.store, f"read {self.files[0]}")
        except InputError as error:
            self.call_off(str(error))
            raise
        fields = {**vars(receipt), "parts": [*map(vars, receipt.parts)]}
        self.folder.write(name, json.dumps(fields).encode())
        return receipt

    def _adopt(self, name: str) -> Receipt | None:
        try:
            fields = json.loads(self.folder.read(name))
        except (FileNotFoundError, ValueError):
            return None
        parts = [CorpusPart(**part) for part in fields["parts"]]
        if "trees" not in fields or not all(is_intact(self.folder, part) for part in parts):
            return None
        return Receipt(**{**fields, "parts": parts, "notes": Counter(fields["notes"])})

    def call_off(self, reason: str) -> None:
        """Stop every task of this run at its next part: one file may take hours."""
        with contextlib.suppress(OSError, RunError):
            self.lease.folder.write(self._stop_file, reason.encode(errors="backslashreplace"))

    @property
    def _stop_file(self) -> str:
        return f"{STAGING}/stop-{self.lease.token}"

    def store(self) -> Receipt:
        """Parses here while other threads encode and write, so one big file uses several cores."""
        receipt = Receipt()
        writes: deque[Future[CorpusPart]] = deque()
        with ThreadPoolExecutor(_WRITES_IN_FLIGHT, "ted-dask-writer") as writer:
            for number, batches in enumerate(_filled_parts(self.files, self.reading, receipt)):
                if len(writes) == _WRITES_IN_FLIGHT:
                    receipt.parts.append(writes.popleft().result())
                writes.append(writer.submit(self._store_part, number, batches))
            receipt.parts += [write.result() for write in writes]
        return receipt

    def _store_part(self, number: int, batches: list[Batch]) -> CorpusPart:
        self.lease.check()
        if self.lease.folder.exists(self._stop_file):
            raise InputError(self.lease.folder.read(self._stop_file).decode())
        name = f"{self.stem}-{number:05}.parquet"
        return save_part(self.folder, name, Batch.concat(batches), keep=self.keep)


def _filled_parts(
    group: list[formats.Source], reading: formats.ReadOptions, receipt: Receipt
) -> Iterator[list[Batch]]:
    """The batches of each part. All else that reading finds goes on the receipt."""
    batches: list[Batch] = []
    nodes = text = 0
    for source in group:
        for trees in _batches(source, reading, receipt):
            more_nodes, more_text = len(trees.sizes), text_bytes(trees)
            if batches and (nodes + more_nodes > PART_NODES or text + more_text > PART_TEXT_BYTES):
                yield batches
                batches, nodes, text = [], 0, 0
            batches.append(trees)
            nodes, text = nodes + more_nodes, text + more_text
    if batches:
        yield batches


def _batches(
    source: formats.Source, reading: formats.ReadOptions, receipt: Receipt
) -> Iterator[Batch]:
    piped, count = listing.TreesDigest(), 0
    for chunk in streams.stream(source, reading):
        receipt.skipped += map(list, chunk.skipped)
        receipt.notes.update(chunk.notes)
        if source.is_stdin:
            piped.update(chunk)
        if len(chunk.trees):
            count += len(chunk.trees)
            yield from cut_by_text(chunk.trees)
    receipt.trees.append(count)
    if source.is_stdin:
        receipt.digests.append(piped.digest.hexdigest())
    else:
        hashed = listing.needs_digest(source)
        receipt.digests.append(listing.content_digest(source) if hashed else None)
