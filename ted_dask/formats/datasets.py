"""Which files of a folder are its data, where a program laid that folder out."""

import io
import posixpath
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from ted_dask.formats.detect import file_format, named_format
from ted_dask.formats.document import Document
from ted_dask.formats.options import ReadOptions
from ted_dask.formats.other_files import is_picture
from ted_dask.formats.sources import Source
from ted_dask.model.errors import InputError
from ted_dask.model.wording import counted, visible

_REFUSED_TABLES = {
    "an Iceberg": re.compile(r"(?:^|/)metadata/(?:v\d|\d+-)[^/]*\.metadata\.json(?:\.gz)?$"),
    "a Hudi": re.compile(r"(?:^|/)\.hoodie/hoodie\.properties$"),
}
_UNDERSCORED = re.compile(r"(?:^|/)_[^/=]*(?:/|$)|(?:^|/)_[^/]*$")
_DESCRIPTIONS = ("dataset_info.json", "dataset_infos.json", "dataset_dict.json")
_BESIDE_A_DESCRIPTION = re.compile(r"state\.json|cache-\w+\.arrow")
_ENDINGS_LOOKED_INTO = 12


@dataclass
class Aside:
    """What a listing passed over, and what it has to say."""

    files: list[Source] = field(default_factory=list)
    notes: Counter[str] = field(default_factory=Counter)
    mixed: str | None = None  # the note on a folder of several formats

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """A file that is refused is most often one that was never meant."""
        try:
            yield
        except InputError as error:
            if not self.mixed:
                raise
            raise InputError(f"{error}. Note: {counted(1, self.mixed)}") from None

    def take(
        self, files: list[Source], is_other: Callable[[Source], object], why: str
    ) -> list[Source]:
        """The rest of the files. If none would be left, they are the data after all."""
        others = [file for file in files if is_other(file)]
        if len(others) in (0, len(files)):
            return files
        self.files += others
        self.notes[f"files were passed over ({why})"] += len(others)
        return [file for file in files if not is_other(file)]


def is_parquet(file: Source) -> bool:
    return file.suffix in ("parquet", "parq", "pq")


def refuse_tables(where: str, names: Sequence[str]) -> None:
    """Their folders keep dead rows, which only their own logs tell from the live ones."""
    for name in (name for name in names if "metadata" in name or "hoodie" in name):
        for kind, mark in _REFUSED_TABLES.items():
            if found := mark.search(name):
                raise InputError(
                    f"{posixpath.join(where, name[: found.start()]).rstrip('/')} is {kind} table, "
                    "which is not read; write its rows to Parquet, or give td.pairs a frame of them"
                )


def is_included(file: Source, patterns: Sequence[str]) -> bool:
    """A pattern fits the end of a path: the file's name, or that with some of its folders."""
    path = f"/{file.name}"
    return not patterns or any(
        fnmatchcase(path, "*/" + pattern.removeprefix("./").replace("**/", "*"))
        for pattern in patterns
    )


def data_files(files: list[Source], aside: Aside) -> list[Source]:
    """Without the working files of Spark, Hive and Hugging Face's `datasets`."""
    paths = [file.name.rpartition("/") for file in files]
    if described := {folder for folder, _, name in paths if name in _DESCRIPTIONS}:

        def describes(file: Source) -> object:
            folder, _, name = file.name.rpartition("/")
            is_beside = folder in described and _BESIDE_A_DESCRIPTION.fullmatch(name)
            return name in _DESCRIPTIONS or is_beside

        files = aside.take(files, describes, "Hugging Face's notes and caches")
    hidden = {file.name for file in files if "_" in file.name and _UNDERSCORED.search(file.name)}
    kinds = {is_parquet(file) for file in files if file.name not in hidden} if hidden else set()
    if True in kinds:
        files = aside.take(
            files,
            lambda file: file.name in hidden and (kinds == {True} or is_parquet(file)),
            "names that start with _ in a Parquet data set",
        )
    return files


def note_mixed_formats(files: list[Source], options: ReadOptions, aside: Aside) -> None:
    by_ending = defaultdict(list)
    for file in files:
        by_ending[file.suffix].append(file)
    if len(by_ending) < 2:
        return
    commonest = sorted(by_ending.values(), key=len, reverse=True)[:_ENDINGS_LOOKED_INTO]
    formats: Counter[str] = Counter()
    for alike in commonest:
        if format := _format_of(alike[0], options):
            formats[format] += len(alike)
    if len(formats) > 1:
        counts = ", ".join(f"{count:,} {format}" for format, count in formats.most_common())
        name = posixpath.basename(commonest[0][0].name)
        ending = name[name.lower().rfind(f".{commonest[0][0].suffix}") :]
        example = visible(shlex.quote(f"*{ending}" if commonest[0][0].suffix else "GLOB"))
        note = f"folders held files of different formats ({counts}); --include {example} chooses"
        aside.notes[note] += 1
        aside.mixed = note


def _format_of(file: Source, options: ReadOptions) -> str | None:
    """None for what gives no trees anyway."""
    if (named := named_format(file)) or file.is_stdin:
        return named
    try:
        with file.open() as content:
            start = content.read(64 << 10)
        if not start.strip() or is_picture(start):
            return None
        return file_format(Document(file, io.BytesIO(start), options))
    except InputError:
        return "other"
