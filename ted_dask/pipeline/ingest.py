"""Reading input files into a stored corpus, a group of files to a task.

A task stores its Parquet files and then a receipt, by which a later run adopts them. The rows
count only once the driver has listed them all in the manifest.
"""

import dataclasses
import json
import os
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

from ted_dask import formats
from ted_dask.formats.sources import Inputs
from ted_dask.model.batch import Batch
from ted_dask.model.errors import InputError
from ted_dask.pipeline import listing
from ted_dask.pipeline.job import Task
from ted_dask.pipeline.listing import InputFile
from ted_dask.pipeline.pool import ClusterChoice, Pool
from ted_dask.pipeline.progress import Report
from ted_dask.pipeline.runner import Runner
from ted_dask.store import sources
from ted_dask.store.corpus import SKIPPED, CorpusPart, Manifest, is_intact, save_part
from ted_dask.store.folder import WORK, Folder, retried
from ted_dask.store.lock import Lease, locked
from ted_dask.store.nodes import PART_NODES
from ted_dask.store.records import refuse_if_occupied
from ted_dask.store.tables import digest

WANTED_TASKS = 16
# What the files of one task may weigh; opening a file counts as `BYTES_PER_FILE`.
SMALLEST_TASK_BYTES = 1 << 20
LARGEST_TASK_BYTES = 64 << 20
BYTES_PER_FILE = 8 << 10
BYTES_PER_SECOND = 20e6
_WRITES_IN_FLIGHT = 2

_RECEIPTS = "_receipts"


def ingest(
    inputs: Inputs,
    corpus: str | os.PathLike[str],
    reading: formats.ReadOptions,
    cluster: ClusterChoice,
    report: Report,
    *,
    append: bool = False,
    overwrite: bool = False,
) -> None:
    """The `ingest` command."""
    if append and overwrite:
        raise InputError("--append and --overwrite exclude each other")
    folder = Folder.at(corpus)
    files = listing.list_files(inputs, folder)
    if Manifest.load(folder) is None:
        refuse_if_occupied(folder, "corpus")
    with (
        locked(folder, report.note) as lease,
        Pool(cluster, lease, places_of(files), report, holds_gil=True) as pool,
    ):
        manifest = Manifest.load(folder) or Manifest()
        if append:
            files = [_as_new(file, manifest) if file.source.is_stdin else file for file in files]
        fresh = files if overwrite else listing.new_files(manifest, files, reading, folder)
        if manifest.files and not (append or overwrite):
            _refuse_other_files(manifest, files, fresh, folder)
        before = 0 if overwrite else len(manifest.corpus(folder))
        runner = Runner(pool, lease, report, folder.child(WORK))
        manifest = add_files(manifest, folder, fresh, reading, runner, replace=overwrite)
    for line in summary_notes(manifest, folder.url_of(SKIPPED)):
        report.note(line)
    trees, nodes = len(manifest.corpus(folder)), sum(part.nodes for part in manifest.parts)
    report.note(f"{folder}: {trees:,} trees ({trees - before:,} new), {nodes:,} nodes")


def places_of(files: list[InputFile]) -> list[Folder]:
    """A local file of each input, which workers must be able to see."""
    urls = {file.input: file.source.url for file in files if not file.source.is_stdin}
    return [Folder.at(url) for url in list(urls.values())[:16] if os.path.isabs(url)]


def summary_notes(manifest: Manifest, skipped_list: str | None) -> list[str]:
    lines = [f"{count:,} {note}" for note, count in manifest.notes.items()]
    if manifest.skipped:
        listed = f", listed in {skipped_list}" if skipped_list else ""
        lines.append(f"{len(manifest.skipped):,} bad records skipped{listed}")
    return lines


def _as_new(file: InputFile, manifest: Manifest) -> InputFile:
    """Appending standard input always adds to the corpus."""
    name = f"{file.key} (addition {len(manifest.readings)})"
    return dataclasses.replace(file, key=name, input=name)


def _refuse_other_files(
    manifest: Manifest, files: list[InputFile], fresh: list[InputFile], folder: Folder
) -> None:
    absent = sorted(manifest.files.keys() - {file.key for file in files})
    if fresh or absent:
        difference = f"does not hold {fresh[0].key}" if fresh else f"also holds {absent[0]}"
        raise InputError(
            f"{folder} is a corpus of other inputs: it {difference}. "
            "Use --append to add to it, or --overwrite to replace it"
        )


def add_files(
    manifest: Manifest,
    folder: Folder,
    files: list[InputFile],
    reading: formats.ReadOptions,
    runner: Runner,
    *,
    replace: bool = False,
    keep: bool = False,
) -> Manifest:
    """The corpus with the files' trees added, or with them alone if `replace`.

    Bad input leaves the corpus as it was. With `keep`, the trees stay in the workers' caches.
    """
    if manifest.finished and not files:
        folder.remove(_RECEIPTS)
        return manifest
    if manifest.finished and not replace and (strays := manifest.strays(folder)):
        raise InputError(f"{folder.url_of(strays[0])} is no part of that corpus; move it out")
    manifest.finished = False
    manifest.save(folder)
    try:
        receipts = _read_all(folder, files, reading, runner, len(manifest.readings), keep)
        if not any(receipt.parts for receipt in receipts) and (replace or not manifest.parts):
            skipped = sum(len(receipt.skipped) for receipt in receipts)
            cause = f" ({skipped:,} bad records were skipped)" if skipped else ""
            raise InputError(f"{files[0].input}: no trees found{cause}")
    except InputError:
        if manifest.parts:
            _commit(manifest, folder, runner.lease)
        raise
    if replace:
        # Additions keep their numbers, so that new parts never take the names of old ones.
        manifest = Manifest(readings=manifest.readings)
    if files:
        _enter(manifest, files, reading, receipts)
    _commit(manifest, folder, runner.lease)
    return manifest


def _commit(manifest: Manifest, folder: Folder, lease: Lease) -> None:
    """Finished only once the strays are gone, as other programs read every Parquet file."""
    lease.check()
    manifest.save(folder)
    for name in manifest.strays(folder):
        if name.startswith("part-"):
            folder.remove(name)
    manifest.finished = True
    manifest.save(folder)
    folder.remove(_RECEIPTS)


@dataclass
class _Receipt:
    parts: list[CorpusPart] = field(default_factory=list)
    digests: list[str | None] = field(default_factory=list)  # one a file
    skipped: list[list[str]] = field(default_factory=list)
    notes: Counter[str] = field(default_factory=Counter)


def _enter(
    manifest: Manifest,
    files: list[InputFile],
    reading: formats.ReadOptions,
    receipts: list[_Receipt],
) -> None:
    digests = [sha for receipt in receipts for sha in receipt.digests]
    for file, sha in zip(files, digests, strict=True):
        manifest.files[file.key] = file.fingerprint(sha, len(manifest.readings))
    manifest.readings.append(vars(reading))
    manifest.extend([part for receipt in receipts for part in receipt.parts])
    manifest.skipped += [record for receipt in receipts for record in receipt.skipped]
    manifest.notes = dict(sum((receipt.notes for receipt in receipts), Counter(manifest.notes)))


def _read_all(
    folder: Folder,
    files: list[InputFile],
    reading: formats.ReadOptions,
    runner: Runner,
    addition: int,
    keep: bool,
) -> list[_Receipt]:
    tasks = [
        Task(
            f"ingest-{number}",
            _read_group,
            (runner.lease, folder, f"part-{addition:05}-{number:05}", group, reading, keep),
            sum(map(_weight, group)) / BYTES_PER_SECOND,
            about=str(group[0]),
        )
        for number, group in enumerate(_groups([file.source for file in files]))
    ]
    piped = {t.name: t.function(*t.args) for t in tasks if t.args[3][0].is_stdin}
    read = iter(runner.map("reading", [task for task in tasks if task.name not in piped]))
    return [piped[task.name] if task.name in piped else next(read) for task in tasks]


def _weight(source: formats.Source) -> int:
    packed = source.name.lower().endswith((".gz", ".bz2", ".xz"))
    return source.size * (5 if packed else 1) + BYTES_PER_FILE


def _groups(files: list[formats.Source]) -> Iterator[list[formats.Source]]:
    total = sum(map(_weight, files))
    most = min(max(total / WANTED_TASKS, SMALLEST_TASK_BYTES), LARGEST_TASK_BYTES)
    group: list[formats.Source] = []
    weight = 0
    for file in files:
        if group and (weight + _weight(file) > most or file.is_stdin or group[0].is_stdin):
            yield group
            group, weight = [], 0
        group.append(file)
        weight += _weight(file)
    if group:
        yield group


def _read_group(
    lease: Lease,
    folder: Folder,
    stem: str,
    group: list[formats.Source],
    reading: formats.ReadOptions,
    keep: bool,
) -> _Receipt:
    if group[0].is_stdin:
        return _store_group(lease, folder, stem, group, reading, keep)
    name = f"{_RECEIPTS}/{stem}-{digest(repr((group, reading)).encode())}.json"
    if all(source.stamp for source in group) and (adopted := _adopt(folder, name)):
        return adopted
    receipt = retried(
        lambda: _store_group(lease, folder, stem, group, reading, keep), f"read {group[0]}"
    )
    folder.write(name, json.dumps({**vars(receipt), "parts": [*map(vars, receipt.parts)]}).encode())
    return receipt


def _adopt(folder: Folder, name: str) -> _Receipt | None:
    try:
        fields = json.loads(folder.read(name))
    except (FileNotFoundError, ValueError):
        return None
    parts = [CorpusPart(**part) for part in fields["parts"]]
    if not all(is_intact(folder, part) for part in parts):
        return None
    return _Receipt(parts, fields["digests"], fields["skipped"], Counter(fields["notes"]))


def _store_group(
    lease: Lease,
    folder: Folder,
    stem: str,
    group: list[formats.Source],
    reading: formats.ReadOptions,
    keep: bool,
) -> _Receipt:
    """Parses here while a second thread encodes and writes, so one big file uses two cores."""
    receipt = _Receipt()

    def store(number: int, batches: list[Batch]) -> CorpusPart:
        lease.check()
        return save_part(folder, f"{stem}-{number:05}.parquet", Batch.concat(batches), keep=keep)

    writes: deque[Future[CorpusPart]] = deque()
    with ThreadPoolExecutor(_WRITES_IN_FLIGHT, "ted-dask-writer") as writer:
        for number, batches in enumerate(_filled_parts(group, reading, receipt)):
            if len(writes) == _WRITES_IN_FLIGHT:
                receipt.parts.append(writes.popleft().result())
            writes.append(writer.submit(store, number, batches))
        receipt.parts += [write.result() for write in writes]
    return receipt


def _filled_parts(
    group: list[formats.Source], reading: formats.ReadOptions, receipt: _Receipt
) -> Iterator[list[Batch]]:
    """The batches of each part. All else that reading finds goes on the receipt."""
    batches: list[Batch] = []
    nodes = 0
    for source in group:
        piped = listing.TreesDigest()
        for chunk in sources.stream(source, reading):
            receipt.skipped += map(list, chunk.skipped)
            receipt.notes.update(chunk.notes)
            if source.is_stdin:
                piped.update(chunk)
            if batches and nodes + len(chunk.trees.sizes) > PART_NODES:
                yield batches
                batches, nodes = [], 0
            if len(chunk.trees):
                batches.append(chunk.trees)
                nodes += len(chunk.trees.sizes)
        sha = piped.digest.hexdigest() if source.is_stdin else listing.content_digest(source)
        receipt.digests.append(sha)
    if batches:
        yield batches
