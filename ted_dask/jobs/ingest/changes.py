"""Which input files a corpus does not hold yet, and whether those that it holds are unchanged.

A file with another size has changed. With another stamp (time or ETag) it may not have, so its
content decides: by its SHA-256 if that was recorded, or else by the trees that it gives.
"""

from collections.abc import Iterator

import numpy as np

from ted_dask import formats
from ted_dask.engines.plan import rates
from ted_dask.formats.datasets import Aside
from ted_dask.jobs.ingest import listing
from ted_dask.jobs.ingest.listing import InputFile
from ted_dask.model.batch import Batch
from ted_dask.model.errors import InputError
from ted_dask.model.wording import counted, visible
from ted_dask.runtime.runner import Runner
from ted_dask.runtime.task import Task
from ted_dask.store.corpus import Corpus, Manifest
from ted_dask.store.folder import Folder

# Hashing this much is quick, so a time stamp is not taken on trust below it.
ALWAYS_HASHED_BYTES = 64 << 20


def new_files(
    manifest: Manifest,
    folder: Folder,
    files: list[InputFile],
    reading: formats.ReadOptions,
    runner: Runner,
    aside: Aside,
) -> list[InputFile]:
    """The files that the corpus in `folder` lacks. One that changed or vanished is refused."""
    inputs, keys = {file.input for file in files}, {file.key for file in files}
    passed_over = set(map(listing.key_of, aside.files)) & manifest.files.keys()
    keys |= passed_over
    if misread := sorted(key for key in passed_over if manifest.files[key].get("trees") != 0):
        runner.report.note(
            f"an earlier run read {counted(len(misread), 'files')} that would now be passed over, "
            f"such as {visible(misread[0])}; those trees stay, unless you use --overwrite"
        )
    known = [file for file in files if file.key in manifest.files]
    trusting = sum(file.source.size for file in known) > ALWAYS_HASHED_BYTES
    problems = [
        f"{key} vanished" + " or is not included" * bool(reading.include)
        for key, facts in manifest.files.items()
        if facts["input"] in inputs and key not in keys
    ]
    doubted = set()
    for file in known:
        facts = manifest.files[file.key]
        options = manifest.readings[facts["addition"]]
        if differences := listing.changes(options, reading.recorded()):
            problems.append(f"{file.key} was read with other options ({'; '.join(differences)})")
        elif (unchanged := _is_unchanged(file, manifest, trusting)) is None:
            doubted.add(file.key)
        elif not unchanged:
            problems.append(f"{file.key} changed")
    if doubted and not problems:
        confirmed = _with_stored_trees(manifest, folder, known, doubted, reading, runner)
        problems = [f"{key} changed" for key in sorted(doubted - confirmed)]
    if problems:
        raise other_inputs(runner.lease.folder, problems)
    # With the new stamps on record, the next run need not read these files again.
    if restamped := [f for f in known if f.source.stamp != manifest.files[f.key]["stamp"]]:
        for file in restamped:
            manifest.files[file.key]["stamp"] = file.source.stamp
        runner.lease.check()
        manifest.save(folder)
    return [file for file in files if file.key not in manifest.files]


def other_inputs(out: Folder, problems: list[str]) -> InputError:
    more = f", and {len(problems) - 5:,} more" if len(problems) > 5 else ""
    return InputError(
        f"{out} was made from other inputs: {', '.join(problems[:5])}{more}. "
        "Restore them, or start again with --overwrite"
    )


def _is_unchanged(file: InputFile, manifest: Manifest, trusting: bool) -> bool | None:
    """None if only its trees can tell."""
    source, facts = file.source, manifest.files[file.key]
    if source.is_stdin:
        return None
    if source.size != facts["size"]:
        return False
    same_stamp = bool(source.stamp) and source.stamp == facts["stamp"]
    # A file that gave no tree may have been hashed by a release that could not unpack it.
    is_unread = facts.get("trees") == 0 and source.url.endswith((".zst", ".zstd"))
    if same_stamp and (trusting or is_unread or facts["sha256"] is None):
        return True
    if facts["sha256"] is not None:
        return bool(listing.content_digest(source) == facts["sha256"])
    return None if source.member is None else False  # a member's stamp is its CRC


def _with_stored_trees(
    manifest: Manifest,
    folder: Folder,
    known: list[InputFile],
    doubted: set[str],
    reading: formats.ReadOptions,
    runner: Runner,
) -> set[str]:
    """The keys of the files that still give the trees that the corpus holds for them."""
    sources = {file.key: file.source for file in known}
    corpus = manifest.corpus(folder)
    checked: list[list[str]] = []
    tasks: list[Task] = []
    confirmed: set[str] = set()
    for keys, rows in _spans(manifest):
        if doubted.intersection(keys) and all(key in sources for key in keys):
            files = [sources[key] for key in keys]
            args = (files, reading, corpus.holding(np.asarray(rows, np.int64)), rows)
            if any(file.is_stdin for file in files):  # which no worker could read
                confirmed.update(keys if gives(*args) else ())
                continue
            seconds = sum(file.size for file in files) * rates.PARSED_BYTES["dotbracket"]
            tasks.append(Task(f"compare-{len(tasks)}", gives, args, seconds, about=keys[0]))
            checked.append(keys)
    verdicts = zip(checked, runner.map("comparing inputs", tasks), strict=True)
    return confirmed | {key for keys, is_same in verdicts if is_same for key in keys}


def _spans(manifest: Manifest) -> Iterator[tuple[list[str], range]]:
    """Files and their rows: one at a time, or a whole addition if it recorded no tree counts."""
    by_addition: dict[int, list[str]] = {}
    for key, facts in manifest.files.items():
        by_addition.setdefault(facts["addition"], []).append(key)
    start = 0
    for addition, keys in sorted(by_addition.items()):
        spans = [([key], manifest.files[key].get("trees")) for key in keys]
        if any(count is None for _, count in spans):
            prefix = listing.part_prefix(addition)
            spans = [(keys, sum(p.rows for p in manifest.parts if p.name.startswith(prefix)))]
        for files, count in spans:
            yield files, range(start, start := start + (count or 0))


def gives(
    sources: list[formats.Source], reading: formats.ReadOptions, corpus: Corpus, rows: range
) -> bool:
    at = rows.start
    for chunk in formats.stream(sources, reading):
        start, at = at, at + len(chunk.trees)
        if at > rows.stop or not _are_equal(chunk.trees, corpus.read(range(start, at))):
            return False
    return at == rows.stop


def _are_equal(one: Batch, other: Batch) -> bool:
    if not (np.array_equal(one.sizes, other.sizes) and one.ids.equals(other.ids)):
        return False
    if not len(one):
        return True
    for name in one.kept.keys() & other.kept.keys():
        if not one.kept[name].equals(other.kept[name]):
            return False
    # Over one vocabulary, equal labels have equal codes.
    ones, others = np.split(Batch.concat([one, other]).codes, 2)
    return np.array_equal(ones, others)
