"""How input files are shared out: many small ones to a task, or several tasks to a large one."""

import os
from typing import NamedTuple

from ted_dask import formats
from ted_dask.engines.plan import rates
from ted_dask.formats.access.compression import ENDINGS
from ted_dask.formats.access.urls import is_web
from ted_dask.formats.detect import file_format, named_format
from ted_dask.formats.document import KERNEL_BYTES, Document
from ted_dask.formats.rna.tool_lines import HEADER
from ted_dask.model.arrays import runs
from ted_dask.model.errors import InputError

WANTED_TASKS = 16
# What the files of one task may weigh; opening a file counts as `BYTES_PER_FILE`.
SMALLEST_TASK_BYTES = 1 << 20
LARGEST_TASK_BYTES = 64 << 20
BYTES_PER_FILE = 8 << 10
# A file is read in turns from this weight on, unless enough other files keep the cores busy.
LARGE_FILE_BYTES = 12 << 20
# Each reader fetches and unpacks the whole file.
MOST_READERS = 8
# From this size on, a task says how far it is through its file.
WATCHED_BYTES = 4 << 20
_MANY_FILES = 50

# Their readers pass over another's slabs almost for free, and do much of their work in kernels.
_COMPILED = ("bracket", "dotbracket", "xml", "jsonl")
_FASTA = "fasta"  # dot-bracket with headers, whose lines are gathered in plain Python
_BY_LINE = ("newick", "nexus", "sexpr", "conllu", "csv", "tsv", "ct", "bpseq", "stockholm")


class Portion(NamedTuple):
    """The files of one task, or else one large file."""

    files: list[formats.Source]
    seconds: float  # for which reading them holds the GIL
    large_format: str | None = None

    @property
    def is_of_small_files(self) -> bool:
        """Many, on this machine. For remote ones, threads overlap their waiting."""
        if len(self.files) < _MANY_FILES or not os.path.isabs(self.files[0].url):
            return False
        return sum(file.size for file in self.files) < len(self.files) * BYTES_PER_FILE

    def readers(self, threads: int, processes: int) -> int:
        """Of a large file. Threads that hold the GIL would only take turns in earnest."""
        useful = threads if self.large_format in _COMPILED else processes
        return max(min(useful, MOST_READERS), 1)


def portions(files: list[formats.Source], reading: formats.ReadOptions) -> list[Portion]:
    weights = list(map(_weight, files))
    share = sum(weights) / WANTED_TASKS
    most = min(max(share, SMALLEST_TASK_BYTES), LARGEST_TASK_BYTES)
    large = {
        at: _shared_format(files[at], reading)
        for at, weight in enumerate(weights)
        if weight > max(LARGE_FILE_BYTES, share)
    }
    alone = [at for at, file in enumerate(files) if file.is_stdin or large.get(at)]
    for at in alone:
        weights[at] = 2 * int(most) + 1
    return [
        Portion(files[run], sum(_seconds(f, reading, format) for f in files[run]), format)
        for run in runs((weights, most))
        for format in [large.get(run.start)]
    ]


def _text_bytes(source: formats.Source) -> int:
    return source.size * (5 if source.name.lower().rpartition(".")[2] in ENDINGS else 1)


def _weight(source: formats.Source) -> int:
    return _text_bytes(source) + BYTES_PER_FILE


def _seconds(source: formats.Source, reading: formats.ReadOptions, format: str | None) -> float:
    format, size = format or reading.format or named_format(source), _text_bytes(source)
    if size < KERNEL_BYTES and format != "dotbracket":
        format = "other"
    # A large file that does not name its format is most often plain dot-bracket or the like.
    rate = rates.PARSED_BYTES.get(format or "dotbracket", rates.PARSED_BYTES["other"])
    return rates.OPENED_FILE + size * rate


def _shared_format(source: formats.Source, reading: formats.ReadOptions) -> str | None:
    """The file's format, if several readers can share it."""
    if source.is_stdin or source.stamp in ("", "pipe") or is_web(source.url):
        return None
    try:
        with source.open() as content:
            format = file_format(document := Document(source, content, reading))
    except InputError:
        return None  # reading it names the fault
    if format == "dotbracket" and HEADER.search(document.head()):
        return _FASTA
    is_one_tree = format == "xml" and not reading.record and source.size < 64 << 20
    return format if format in (*_COMPILED, *_BY_LINE) and not is_one_tree else None
