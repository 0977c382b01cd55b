"""Which trees of two sides belong together under `--paired`: those of the same record.

A bad record has no row, so rows alone do not say. Its partner is left without a pair.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ted_dask.formats import ReadOptions
from ted_dask.formats.chunks import Chunker, Tally
from ted_dask.jobs.ingest.listing import InputFile, records_of
from ted_dask.model.arrays import Array
from ted_dask.model.errors import InputError
from ted_dask.store.corpus import Manifest


class FileRecords(NamedTuple):
    key: str
    is_tree: Array  # by record
    is_cut: bool = False  # whether the last one, which is bad, stands for all that was not read


def locate_bad_records(manifest: Manifest, list_files: Callable[[], list[InputFile]]) -> bool:
    """Releases before 0.3.0 did not store where they stood, so their files are read again.

    Returns whether the manifest gained anything.
    """
    if not manifest.skipped or _are_located(manifest):
        return False
    cause = "they no longer give the same records"
    try:
        for file in list_files():
            if (facts := manifest.files.get(file.key)) and "gaps" not in facts:
                chunker, tally = (
                    Chunker(ReadOptions(**manifest.readings[facts["addition"]])),
                    Tally(),
                )
                for _ in chunker.read(file.source, tally):
                    pass
                facts.update(records_of(tally))
    except InputError as error:
        cause = str(error)
    if not _are_located(manifest):
        raise InputError(
            "--paired must know where the bad records of a stored corpus stood, which only its "
            f"files can tell, but {cause}. Read them again, with --overwrite"
        )
    return True


def _are_located(manifest: Manifest) -> bool:
    files, rows = manifest.files.values(), sum(part.rows for part in manifest.parts)
    trees = sum(facts.get("trees", 0) for facts in files)
    return (trees, sum(len(f.get("gaps", ())) for f in files)) == (rows, len(manifest.skipped))


def partners(manifests: list[Manifest]) -> tuple[Array, Array]:
    """The left rows and the right rows of the records that are good on both sides."""
    left, right = map(_records, manifests)
    if cut := _of_unknown_length(left) or _of_unknown_length(right):
        left, right = _file_by_file(left, right, cut)
    own, other = (np.concatenate([file.is_tree for file in side]) for side in (left, right))
    if len(own) != len(other):
        bad = "" if own.all() and other.all() else ", with the bad ones that were skipped"
        raise InputError(
            f"--paired needs as many records on each side, not {len(own):,} and {len(other):,}{bad}"
        )
    return np.flatnonzero(other[own]), np.flatnonzero(own[other])


def _records(manifest: Manifest) -> list[FileRecords]:
    if not _are_located(manifest):  # release 0.1.0 counted no file's trees
        return [FileRecords("", np.ones(sum(part.rows for part in manifest.parts), bool))]
    return [
        FileRecords(
            key,
            np.insert(np.ones(facts["trees"], bool), facts.get("gaps", []), False),
            facts.get("is_cut", False),
        )
        for key, facts in manifest.files.items()
    ]


def _of_unknown_length(side: list[FileRecords]) -> FileRecords | None:
    """A file that was not read to its end. Where each file is one record, so is that."""
    if all(len(file.is_tree) == 1 for file in side):
        return None
    return next((file for file in side if file.is_cut), None)


def _file_by_file(
    left: list[FileRecords], right: list[FileRecords], cut: FileRecords
) -> tuple[list[FileRecords], list[FileRecords]]:
    """A file that is cut short is taken to have had as many records as its counterpart."""
    filled = []
    for pair in zip(left, right, strict=False):
        known = [file.is_tree[: len(file.is_tree) - file.is_cut] for file in pair]
        length = max(map(len, known))
        if all(file.is_cut or len(file.is_tree) == length for file in pair):
            padded = (np.pad(is_tree, (0, length - len(is_tree))) for is_tree in known)
            filled.append([FileRecords(f.key, p) for f, p in zip(pair, padded, strict=True)])
    if not len(left) == len(right) == len(filled):
        raise InputError(
            f"{cut.key} could not be read to its end, and the two sides do not match file by "
            "file, so --paired cannot tell which records belong together; mend that file"
        )
    return [own for own, _ in filled], [other for _, other in filled]
