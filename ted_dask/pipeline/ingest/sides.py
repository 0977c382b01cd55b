"""The one or two corpora of a run. Raw files are ingested into the result's own folder first."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ted_dask.engines import rates
from ted_dask.formats import ReadOptions
from ted_dask.model.arrays import arrow_numbers
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.model.errors import InputError
from ted_dask.model.kept import Kept, chosen_columns, joined_columns, kept_name
from ted_dask.model.scores import total_costs
from ted_dask.pipeline.ingest import listing, shares
from ted_dask.pipeline.ingest.changes import new_files
from ted_dask.pipeline.ingest.commit import add_files, places_of
from ted_dask.pipeline.runtime.runner import Runner
from ted_dask.pipeline.runtime.task import Task
from ted_dask.store.corpus import Corpus, CorpusPart, Manifest, is_corpus, open_manifest
from ted_dask.store.folder import Folder


class Stored(NamedTuple):
    corpus: Corpus
    manifest: Manifest


class Input:
    """One side's inputs, looked at but not read."""

    def __init__(self, names: list[str], out: Folder) -> None:
        self._given: Stored | None = None
        self._files: list[listing.InputFile] = []
        if len(names) == 1 and is_corpus(names[0]):
            folder = Folder.at(names[0])
            if out.holds(folder.url) or folder.holds(out.url):
                raise InputError(f"the corpus {folder} and the result {out} must lie apart")
            manifest = open_manifest(folder)
            self._given = Stored(manifest.corpus(folder), manifest)
        else:
            self._files = listing.list_files(names, out)

    @property
    def places(self) -> list[Folder]:
        """What workers must see."""
        return [self._given.corpus.folder] if self._given else places_of(self._files)

    def python_seconds(self, reading: ReadOptions) -> float:
        """For how long reading the files would hold the GIL."""
        portions = shares.portions([file.source for file in self._files], reading)
        return sum(portion.seconds for portion in portions)

    def stored(self, folder: Folder) -> Corpus:
        """The given corpus, or the one in `folder` as an earlier run left it."""
        if self._given:
            return self._given.corpus
        return (Manifest.load(folder) or Manifest()).corpus(folder)

    def store(self, folder: Folder, reading: ReadOptions, runner: Runner) -> Stored:
        """The given corpus, or the one in `folder` with any new files added."""
        if self._given:
            for name in ("record", "drop_text", "drop_attributes", "rna_tree"):
                wanted = getattr(reading, name)
                if wanted and any(
                    used.get(name) != wanted for used in self._given.manifest.readings
                ):
                    runner.report.note(
                        f"--{name.replace('_', '-')} does not apply to the corpus "
                        f"{self._given.corpus.folder}, whose trees stay as they were ingested"
                    )
            return self._given
        manifest = Manifest.load(folder) or Manifest()
        files = new_files(manifest, folder, self._files, reading, runner)
        manifest = add_files(manifest, folder, files, reading, runner, keep=True)
        return Stored(manifest.corpus(folder), manifest)


def map_parts(
    title: str, function: Callable[[Batch], Any], corpus: Corpus, runner: Runner
) -> list[Any]:
    """The value of `function` for the trees of each part, a task to a part."""
    tasks = [
        Task(
            f"list-{part.start}",
            _apply_to_part,
            (function, Corpus(corpus.folder, (part,)), part),
            part.nodes * rates.DECODED_NODE,
        )
        for part in corpus.parts
    ]
    return runner.map(title, tasks)


def _apply_to_part(function: Callable[[Batch], Any], corpus: Corpus, part: CorpusPart) -> Any:
    return function(corpus.read_part(part))


def list_trees(
    corpus: Corpus, costs: Costs, keep: Sequence[str], totalled: bool, runner: Runner
) -> dict[str, Any]:
    """The Arrow columns of a list of trees. With no `keep`, all that the corpus keeps are there.

    This pass also proves the corpus whole and fit for the costs.
    """
    listed = map_parts("listing trees", partial(_columns_of, costs, totalled), corpus, runner)
    own, kept = zip(*listed, strict=True)
    columns = {name: pa.chunked_array([part[name] for part in own]) for name in own[0]}
    joined = joined_columns(kept, [part.rows for part in corpus.parts])
    return columns | chosen_columns(joined, keep)


def _columns_of(costs: Costs, totalled: bool, trees: Batch) -> tuple[dict[str, pa.Array], Kept]:
    costs.check_labels(trees.vocabulary)
    columns = {"id": trees.ids, "size": arrow_numbers(trees.node_counts.astype(np.int64))}
    for operation in ("delete", "insert") if totalled else ():
        columns[f"{operation}_cost"] = arrow_numbers(total_costs(trees, costs, operation))
    return columns, trees.kept


def check_kept(keep: Sequence[str], listed: list[dict[str, Any]], sides: list[Stored]) -> None:
    """A field that no tree of either side has is a slip."""
    for field in keep:
        if not any(kept_name(field) in columns for columns in listed):
            notes = (note for side in sides for note in side.manifest.notes)
            among = [note.partition(f"{field!r} to keep, ")[2] for note in notes]
            raise InputError(
                f"--keep {field}: no tree has such a column or field "
                + next(filter(None, among), "(a corpus has those that `ingest --keep` named)")
                + "; give --keep once for each" * ("," in field)
            )
