"""A stored corpus: Parquet files of trees, and `_corpus.json`, which orders and describes them."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ted_dask.formats.access.urls import is_web
from ted_dask.model.arrays import Array, offsets_of
from ted_dask.model.batch import Batch
from ted_dask.model.cleaning import Cleaning
from ted_dask.model.errors import InputError
from ted_dask.store.cache import Cache
from ted_dask.store.checksums import digest, read_checked
from ted_dask.store.folder import Folder
from ted_dask.store.metadata import load_record, save_record, save_skipped
from ted_dask.store.nodes import decode_trees, encode_trees

MANIFEST = "_corpus.json"
SKIPPED = "_skipped.tsv"
RECEIPTS = "_receipts"  # of the tasks of an unfinished addition

_TREES = Cache(320 << 20)


@dataclass(frozen=True)
class CorpusPart:
    """One Parquet file, which holds `rows` trees from row `start` on."""

    name: str
    start: int
    rows: int
    nodes: int
    bytes: int
    digest: str


@dataclass(frozen=True)
class Corpus:
    """A handle that is cheap to send to workers."""

    folder: Folder
    parts: tuple[CorpusPart, ...]

    def __len__(self) -> int:
        return self.parts[-1].start + self.parts[-1].rows if self.parts else 0

    @property
    def fingerprint(self) -> str:
        return digest("".join(part.digest for part in self.parts).encode())

    def head(self, rows: int) -> "Corpus":
        """The corpus as it was when it had `rows` trees."""
        return Corpus(self.folder, tuple(part for part in self.parts if part.start < rows))

    def holding(self, rows: Array) -> "Corpus":
        """A smaller handle, good for reading these rows alone."""
        return Corpus(self.folder, tuple(self.parts[i] for i in np.unique(self._parts_of(rows))))

    def read_part(self, part: CorpusPart) -> Batch:
        return _TREES.get(part.digest, lambda: load_part(self.folder, part), _weigh)

    def read(self, rows: range | Array | None = None) -> Batch:
        """The trees at `rows`, in that order; by default all of them."""
        if rows is None:
            rows = range(len(self))
        if isinstance(rows, range) and rows.step == 1:
            return Batch.concat(self._slices(rows))
        rows = np.asarray(rows, np.int64)
        order = np.argsort(rows, kind="stable")
        ascending = rows[order]
        numbers, firsts = np.unique(self._parts_of(ascending), return_index=True)
        trees = Batch.concat(
            self.read_part(self.parts[number]).take(chosen - self.parts[number].start)
            for number, chosen in zip(numbers, np.split(ascending, firsts)[1:], strict=True)
        )
        return trees if np.array_equal(rows, ascending) else trees.take(np.argsort(order))

    def _slices(self, rows: range) -> Iterator[Batch]:
        for part in self.parts:
            start, stop = max(rows.start - part.start, 0), min(rows.stop - part.start, part.rows)
            if start < stop:
                trees = self.read_part(part)
                yield trees if stop - start == part.rows else trees[start:stop]

    def _parts_of(self, rows: Array) -> Array:
        return np.searchsorted([part.start for part in self.parts], rows, side="right") - 1


def _weigh(trees: Batch) -> int:
    arrays = (trees.offsets, trees.sizes, trees.codes, trees.vocabulary, trees.ids)
    return sum(array.nbytes for array in (*arrays, *trees.kept.values()))


def load_part(folder: Folder, part: CorpusPart) -> Batch:
    data = read_checked(folder, part.name, part.digest, "ingest it again, with --overwrite")
    return decode_trees(data, folder.url_of(part.name))


def is_intact(folder: Folder, part: CorpusPart) -> bool:
    try:
        return digest(folder.read(part.name)) == part.digest
    except FileNotFoundError:
        return False


def save_part(folder: Folder, name: str, trees: Batch, *, keep: bool) -> CorpusPart:
    """Store trees whose first row is not known yet. With `keep`, reading them back is free."""
    data = encode_trees(trees)
    part = CorpusPart(name, 0, len(trees), len(trees.sizes), len(data), digest(data))
    if not is_intact(folder, part):
        folder.write(name, data)
    if keep:
        _TREES.get(part.digest, lambda: trees, _weigh)
    return part


@dataclass
class Manifest:
    """What `_corpus.json` holds. Rows count only once they are listed here."""

    finished: bool = False
    readings: list[dict[str, Any]] = field(default_factory=list)  # options of each addition
    files: dict[str, dict[str, Any]] = field(default_factory=dict)  # fingerprints, by URL
    notes: dict[str, int] = field(default_factory=dict)
    skipped: list[list[str]] = field(default_factory=list)
    parts: list[CorpusPart] = field(default_factory=list)

    @classmethod
    def load(cls, folder: Folder) -> "Manifest | None":
        fields = load_record(folder, MANIFEST, "corpus")
        if fields is None:
            return None
        try:
            return cls(**{**fields, "parts": [CorpusPart(**part) for part in fields["parts"]]})
        except (KeyError, TypeError) as error:
            raise InputError(f"{folder.url_of(MANIFEST)} is damaged: {error}") from None

    def save(self, folder: Folder) -> None:
        if self.finished:
            save_skipped(folder, SKIPPED, self.skipped)
        save_record(folder, MANIFEST, "corpus", {**vars(self), "parts": [*map(vars, self.parts)]})

    def extend(self, parts: list[CorpusPart]) -> None:
        counts = np.array([part.rows for part in self.parts + parts], np.int64)
        starts = offsets_of(counts)[len(self.parts) : -1].tolist()
        self.parts += [
            dataclasses.replace(part, start=start)
            for part, start in zip(parts, starts, strict=True)
        ]

    @property
    def cleaning(self) -> Cleaning:
        """Every addition to a corpus has the same."""
        return Cleaning.of(self.readings[-1] if self.readings else {})

    def corpus(self, folder: Folder) -> Corpus:
        return Corpus(folder, tuple(self.parts))

    def strays(self, folder: Folder) -> list[str]:
        """Parquet files in the folder that are no part of the corpus."""
        listed = {part.name for part in self.parts}
        return sorted(name for name in folder.list().keys() - listed if name.endswith(".parquet"))


def open_manifest(folder: Folder) -> Manifest:
    """The manifest of a corpus that is finished and that nobody has added to by hand."""
    manifest = Manifest.load(folder)
    if manifest is None:
        raise InputError(f"{folder} is not a ted-dask corpus")
    if not manifest.finished:
        raise InputError(f"the corpus {folder} is unfinished; run the same ingest again")
    if strays := manifest.strays(folder):
        raise InputError(
            f"{folder.url_of(strays[0])} is no part of that corpus; move it out, "
            "then add it with ingest --append"
        )
    return manifest


def is_corpus(url: str) -> bool:
    """Whether `url` is a folder that `ingest` wrote."""
    return is_folder_with(url, MANIFEST)


def is_folder_with(url: str, name: str) -> bool:
    """Whether an input could be a folder of ours, and holds this file."""
    if is_web(url) or "::" in url or url in ("", "-"):
        return False
    try:
        folder = Folder.at(url)
    except InputError:
        return False
    return folder.exists(name)


def read_corpus(url: str) -> Iterator[Batch]:
    """All the trees of a corpus that `ingest` wrote, a part at a time."""
    folder = Folder.at(url)
    for part in open_manifest(folder).parts:
        yield load_part(folder, part)
