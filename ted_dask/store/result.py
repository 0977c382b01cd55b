"""A result folder: `pairs/`, the lists of trees, and `run.json`, which says what counts."""

import os
import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from ted_dask.model.arrays import arrow_numbers
from ted_dask.model.errors import InputError, RunError
from ted_dask.store.checksums import decode, digest, encode, read_checked
from ted_dask.store.folder import WORK, Folder
from ted_dask.store.metadata import load_record, save_record
from ted_dask.store.parts import Part, pairs_schema

RECORD = "run.json"
PAIRS = "pairs"
TREES = "trees.parquet"
AGAINST = "against.parquet"
SKIPPED = "skipped.tsv"
INPUTS = "inputs"
SCRATCH = f"{WORK}/scratch"

RUN_ID = re.compile(r"[0-9a-f]{8}")
_PART = re.compile(rf"{RUN_ID.pattern}-\d{{4,}}-[a-z0-9+-]+\.parquet")
_FINDER_FILE = ".DS_Store"


@dataclass(frozen=True)
class Settings:
    """All that decides the rows of a result, but for the content of the inputs."""

    inputs: list[str]
    against: list[str] | None  # None in a self-join
    paired: bool
    max_distance: float | None
    top_k: int | None
    costs: dict[str, Any]
    reading: dict[str, Any]
    mirrored: bool  # each pair is stored once, with left < right
    distance_type: str
    distinct: bool = False  # later copies of a tree have no rows
    normalize: str | None = None  # the score that tables show unless another is asked for
    max_normalized: float | None = None


@dataclass
class Step:
    """The first run, or one growth: pairs of the first `left` x `right` trees but for the old."""

    left: int
    right: int
    old_left: int
    old_right: int
    fingerprints: list[str]  # of the two corpora, up to those rows
    planned_by: str  # another release may cut the work differently
    finished: bool = False
    seconds: float = 0.0
    counts: dict[str, int] = field(default_factory=dict)
    parts: dict[str, tuple[int, int, str]] = field(default_factory=dict)  # rows, bytes, digest


@dataclass
class Result:
    """The folder, and the content of its `run.json`."""

    folder: Folder
    id: str
    settings: Settings
    state: str = "unfinished"
    progress: dict[str, Any] = field(default_factory=dict)
    failed: list[str] = field(default_factory=list)
    skipped: int = 0
    notes: list[str] = field(default_factory=list)
    tables: dict[str, str] = field(default_factory=dict)  # digests of the lists of trees
    steps: list[Step] = field(default_factory=list)

    @classmethod
    def load(cls, folder: Folder) -> "Result | None":
        fields = load_record(folder, RECORD, "result")
        if fields is None:
            return None
        try:
            fields.pop("rows")
            fields["settings"] = Settings(**fields["settings"])
            fields["steps"] = [Step(**step) for step in fields["steps"]]
            return cls(folder, **fields)
        except (KeyError, TypeError) as error:
            raise InputError(f"{folder.url_of(RECORD)} is damaged: {error}") from None

    @classmethod
    def open(cls, out: str | os.PathLike[str], unfinished: bool = False) -> "Result":
        folder = Folder.at(out)
        result = cls.load(folder)
        if result is None:
            raise InputError(f"{folder} is not a ted-dask result: it has no {RECORD} of ours")
        if not (result.finished or unfinished):
            raise InputError(
                f"the result {folder} is unfinished; run the same command again to finish it, or "
                "ask for the rows so far with --unfinished (in Python, unfinished=True)"
            )
        return result

    def save(self) -> None:
        fields = {"state": self.state, "rows": self.rows, **vars(self)}
        del fields["folder"]
        # Without the later settings that are not used, release 0.1.0 can read the result too.
        settings = {
            name: value
            for name, value in vars(self.settings).items()
            if value is not getattr(Settings, name, ...)
        }
        fields.update(settings=settings, steps=[*map(vars, self.steps)])
        save_record(self.folder, RECORD, "result", fields)

    @property
    def finished(self) -> bool:
        return self.state == "done"

    @property
    def pairs(self) -> Folder:
        return self.folder.child(PAIRS)

    @property
    def home(self) -> Folder:
        """Where this run keeps what it read."""
        return self.folder.child(f"{INPUTS}/{self.id}")

    def corpus_folder(self, side: int) -> Folder:
        return self.home.child(("left", "right")[side])

    @property
    def schema(self) -> pa.Schema:
        return pairs_schema(np.dtype(self.settings.distance_type))

    @property
    def rows(self) -> int:
        """The rows that finished steps wrote."""
        return sum(rows for step in self.steps for rows, _, _ in step.parts.values())

    @property
    def counts(self) -> dict[str, int]:
        total: Counter[str] = Counter()
        for step in self.steps:
            total.update(step.counts)
        return dict(total)

    def has_rows(self) -> bool:
        """False for a run that stopped before its first pair, which leaves nothing to protect."""
        return self.finished or bool(self.pairs.list())

    def prefix(self, step: int) -> str:
        """How a step's parts are named; the id keeps out late writes from an overwritten run."""
        return f"{self.id}-{step:04}-"

    def strays(self) -> list[str]:
        """Our files under `pairs/` that neither are part of the result nor may become so."""
        unlisted = self.pairs.list().keys() - {name for step in self.steps for name in step.parts}
        pending = tuple(self.prefix(n) for n, step in enumerate(self.steps) if not step.finished)
        return sorted(n for n in unlisted if _PART.fullmatch(n) and not n.startswith(pending))

    def mismatches(self) -> list[str]:
        """The files under `pairs/` that are missing, extra, or not of their recorded size."""
        recorded = {name: size for step in self.steps for name, (_, size, _) in step.parts.items()}
        stored = {name: size for name, size in self.pairs.list().items() if name != _FINDER_FILE}
        return sorted({name for name, _ in recorded.items() ^ stored.items()})

    def remove_strays(self) -> list[str]:
        """Returns their names. Other programs would read them, so the result is not done."""
        if (strays := self.strays()) and self.finished:
            self.state = "unfinished"
            self.save()
        for name in strays:
            self.pairs.remove(name)
        return strays

    def mark_done(self) -> None:
        """Only if `pairs/` holds exactly the recorded parts. The caller saves the record."""
        if wrong := self.mismatches():
            raise RunError(
                f"{self.pairs.url_of(wrong[0])} is missing, or should not be there, so "
                f"{self.folder} stays unfinished; run the same command again"
            )
        self.state, self.progress = "done", {}

    def refuse_foreign_files(self) -> None:
        """Other programs would read them as rows, and they are not ours to remove."""
        for name in self.pairs.list():
            if not _PART.fullmatch(name) and name != _FINDER_FILE:
                raise InputError(f"{self.pairs.url_of(name)} is no part of the result; move it out")

    def discard(self, names: set[str]) -> None:
        """Mark parts for redoing. The record changes first, so no reader trusts a gap."""
        for step in self.steps:
            if names & step.parts.keys():
                step.finished, self.state = False, "unfinished"
        self.save()
        for name in names:
            self.pairs.remove(name)

    def parts_of(self, step: Step) -> list[Part]:
        return [Part(self.pairs, name, *facts) for name, facts in step.parts.items()]

    def parts(self) -> list[Part]:
        """The files that make up the result. Of an unfinished one: those so far, no pair twice."""
        if self.finished:
            return [part for step in self.steps for part in self.parts_of(step)]
        stored = self.pairs.list()
        recorded = [p for step in self.steps for p in self.parts_of(step) if p.name in stored]
        if not self.steps or self.steps[-1].parts or (self.settings.top_k and recorded):
            return recorded
        prefix = self.prefix(len(self.steps) - 1)
        return recorded + [
            Part(self.pairs, name, bytes=size)
            for name, size in sorted(stored.items())
            if name.startswith(prefix) and not _has_whole(name, stored)
        ]

    def trees(self) -> pa.Table:
        """Row, id, size and kept columns of each left tree."""
        return self._table(TREES)

    def against_trees(self) -> pa.Table:
        """The same for the right trees."""
        return self._table(TREES if self.settings.against is None else AGAINST)

    def paired_row(self, row: int) -> int:
        """The right tree of a left one, in a `--paired` result."""
        trees = self.trees()
        paired = trees["paired_row"][row].as_py() if "paired_row" in trees.column_names else row
        if paired is None:
            raise InputError(f"row {row} of {self.folder} has no pair, as its partner was bad")
        return int(paired)

    def _table(self, name: str) -> pa.Table:
        if name not in self.tables:
            raise InputError(f"{self.folder} has not listed its trees yet; run the command again")
        data = read_checked(self.folder, name, self.tables[name], "run the same command again")
        return decode(data, self.folder.url_of(name))

    def save_trees(self, name: str, listed: dict[str, Any]) -> None:
        """`listed` has Arrow columns: `id`, `size` and any others."""
        columns = {"row": arrow_numbers(np.arange(len(listed["id"]))), **listed}
        data = encode(
            pa.Table.from_arrays(list(columns.values()), list(columns)),
            column_encoding={"row": "DELTA_BINARY_PACKED"},
            store_schema=False,
            use_dictionary=["size"],
        )
        self.folder.write(name, data)
        self.tables[name] = digest(data)


def _has_whole(name: str, stored: dict[str, int]) -> bool:
    """Whether this is a piece of a split task (`whole+piece`) whose whole was stored too."""
    pieces = name.split("+")
    return any("+".join(pieces[:n]) + ".parquet" in stored for n in range(1, len(pieces)))
