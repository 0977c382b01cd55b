"""Adding input files to a stored corpus. Rows count only once the manifest lists them."""

import dataclasses
import os
import re
from collections import Counter

from ted_dask import formats
from ted_dask.formats.access.urls import plain
from ted_dask.formats.datasets import Aside
from ted_dask.formats.records import unmatched_note
from ted_dask.formats.sources import Inputs, names_of
from ted_dask.jobs.ingest import listing
from ted_dask.jobs.ingest.changes import new_files
from ted_dask.jobs.ingest.listing import InputFile
from ted_dask.jobs.ingest.reading import Receipt, read_all
from ted_dask.model.errors import InputError
from ted_dask.model.wording import counted, visible
from ted_dask.runtime.cluster import ClusterChoice
from ted_dask.runtime.pool import Pool
from ted_dask.runtime.progress import Report
from ted_dask.runtime.runner import Runner
from ted_dask.store.corpus import RECEIPTS, SKIPPED, Manifest
from ted_dask.store.folder import WORK, Folder
from ted_dask.store.lock import Lease, locked
from ted_dask.store.metadata import refuse_if_occupied
from ted_dask.store.recall import inheriting

_PART = re.compile(r"part(-\d{5,}){3}\.parquet")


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
    reading, aside = inheriting(reading, names_of(inputs)), Aside()
    files = listing.list_files(inputs, folder, reading, aside)
    if (stored := Manifest.load(folder)) is None:
        refuse_if_occupied(folder, "corpus")
    elif append and stored.files:
        reading = _cleaning_as(stored, reading, folder)
    with (
        locked(folder, report.note) as lease,
        Pool(cluster, lease, places_of(files), report, holds_gil=True) as pool,
    ):
        manifest = Manifest.load(folder) or Manifest()
        if append:
            files = [_as_new(file, manifest) if file.source.is_stdin else file for file in files]
        runner = Runner(pool, lease, report, folder.child(WORK))
        tell(aside, report)
        fresh = files if overwrite else new_files(manifest, folder, files, reading, runner, aside)
        if manifest.files and not (append or overwrite):
            _refuse_other_files(manifest, files, fresh, folder, aside)
        before = 0 if overwrite else len(manifest.corpus(folder))
        with aside.explaining():
            manifest = add_files(manifest, folder, fresh, reading, runner, replace=overwrite)
    for line in reading_notes(manifest, folder.url_of(SKIPPED)):
        report.note(line)
    report.note(_corpus_line(manifest, str(folder), before))


def _cleaning_as(
    stored: Manifest, reading: formats.ReadOptions, folder: Folder
) -> formats.ReadOptions:
    """New trees are cleaned as the old ones were, or they could not equal them."""
    if reading.cleaning.beyond(stored.cleaning):
        added = reading.with_cleaning(stored.cleaning).recorded(), reading.recorded()
        raise InputError(
            f"{folder} was read with other options ({'; '.join(listing.changes(*added))}); "
            "leave them out, or read all its files again with --overwrite"
        )
    return reading.with_cleaning(stored.cleaning)


def tell(aside: Aside, report: Report) -> None:
    for note, count in aside.notes.items():
        report.note(counted(count, note))


def reading_notes(manifest: Manifest, skipped_list: str | None) -> list[str]:
    lines = [counted(count, note) for note, count in manifest.notes.items()]
    if manifest.skipped:
        listed = f", listed in {skipped_list}" if skipped_list else ""
        lines.append(counted(len(manifest.skipped), "bad records skipped") + visible(listed))
    return lines


def _corpus_line(manifest: Manifest, name: str, before: int) -> str:
    """The last line of `ingest`, for a corpus that had `before` trees."""
    trees = sum(part.rows for part in manifest.parts)
    nodes = sum(part.nodes for part in manifest.parts)
    new = f"({trees - before:,} new)"
    return f"{visible(name)}: {counted(trees, 'trees')} {new}, {counted(nodes, 'nodes')}"


def places_of(files: list[InputFile]) -> list[Folder]:
    """A local file of each input, which workers must be able to see."""
    urls = {file.input: plain(file.source.url) for file in files if not file.source.is_stdin}
    return [Folder.at(url) for url in list(urls.values())[:16] if os.path.isabs(url)]


def _as_new(file: InputFile, manifest: Manifest) -> InputFile:
    """Appending standard input always adds to the corpus."""
    name = f"{file.key} (addition {len(manifest.readings)})"
    return dataclasses.replace(file, key=name, input=name)


def _refuse_other_files(
    manifest: Manifest, files: list[InputFile], fresh: list[InputFile], folder: Folder, aside: Aside
) -> None:
    listed = {*(file.key for file in files), *map(listing.key_of, aside.files)}
    absent = sorted(manifest.files.keys() - listed)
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
        folder.tidy(RECEIPTS)
        return manifest
    for name in manifest.strays(folder):
        if not _PART.fullmatch(name):
            raise InputError(f"{folder.url_of(name)} is no part of that corpus; move it out")
    manifest.finished = False
    manifest.save(folder)
    try:
        receipts = read_all(folder, files, reading, runner, len(manifest.readings), keep)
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
    if strays := list(filter(_PART.fullmatch, manifest.strays(folder))):
        manifest.save(folder)
    for name in strays:
        folder.remove(name)
    manifest.finished = True
    manifest.save(folder)
    folder.tidy(RECEIPTS)


def _enter(
    manifest: Manifest,
    files: list[InputFile],
    reading: formats.ReadOptions,
    receipts: list[Receipt],
) -> None:
    notes = Counter(manifest.notes)
    matched = {name for receipt in receipts for name in receipt.matched}
    for name in reading.ignore:
        note = unmatched_note(name)
        notes[note] = int(name not in matched and (not manifest.files or note in notes))
    tallies = [tally for receipt in receipts for tally in receipt.tallies]
    for file, tally in zip(files, tallies, strict=True):
        manifest.files[file.key] = file.fingerprint(tally, len(manifest.readings))
    manifest.readings.append(reading.recorded())
    manifest.extend([part for receipt in receipts for part in receipt.parts])
    manifest.skipped += [record for receipt in receipts for record in receipt.skipped]
    manifest.notes = dict(sum((receipt.notes for receipt in receipts), +notes))
