"""Where the trees of one side come from. Nothing else in a job knows."""

from functools import partial
from typing import NamedTuple, Protocol

from ted_dask.formats import ReadOptions
from ted_dask.formats.datasets import Aside
from ted_dask.formats.frames import Frame
from ted_dask.jobs.ingest import listing, shares, staging
from ted_dask.jobs.ingest.changes import new_files
from ted_dask.jobs.ingest.commit import add_files, places_of, tell
from ted_dask.jobs.pairing import locate_bad_records
from ted_dask.model.errors import InputError
from ted_dask.runtime.runner import Runner
from ted_dask.store.corpus import Corpus, Manifest, is_corpus, open_manifest
from ted_dask.store.folder import Folder
from ted_dask.store.recall import cleaning_of


class Side(NamedTuple):
    corpus: Corpus  # which gives batches of trees, and their fingerprint
    manifest: Manifest  # what was met while they were read


class Source(Protocol):
    """Making one only looks at the input. `folder` is a place in the result for its own use."""

    places: list[Folder]  # what workers must see

    def python_seconds(self) -> float:
        """For how long bringing it all in would hold the GIL."""

    def as_it_was(self, folder: Folder) -> Corpus:
        """The trees that an earlier run left, with nothing read or written."""

    def bring_in(self, folder: Folder, runner: Runner, with_gaps: bool) -> Side:
        """The trees as they are now. `with_gaps` asks where any bad records stood, too."""


def source_of(given: list[str] | Frame, reading: ReadOptions, out: Folder) -> Source:
    if isinstance(given, Frame):
        return FrameRows(given, reading)
    if len(given) == 1 and is_corpus(given[0]):
        if not (left := reading.cleaning.beyond(cleaning_of(given[0]))):
            return StoredCorpus(Folder.at(given[0]), reading, out)
        reading = reading.with_cleaning(left)  # for a copy, as an input is never written to
    return Files(given, reading, out)


class Files:
    """They are ingested into the result's own folder."""

    def __init__(self, names: list[str], reading: ReadOptions, out: Folder) -> None:
        self._reading, self._aside = reading, Aside()
        self._files = listing.list_files(names, out, reading, self._aside)
        self.places = places_of(self._files)

    def python_seconds(self) -> float:
        portions = shares.portions([file.source for file in self._files], self._reading)
        return sum(portion.seconds for portion in portions)

    def as_it_was(self, folder: Folder) -> Corpus:
        return (Manifest.load(folder) or Manifest()).corpus(folder)

    def bring_in(self, folder: Folder, runner: Runner, with_gaps: bool) -> Side:
        manifest = Manifest.load(folder) or Manifest()
        tell(self._aside, runner.report)
        files = new_files(manifest, folder, self._files, self._reading, runner, self._aside)
        if with_gaps and locate_bad_records(manifest, lambda: self._files):
            runner.lease.check()
            manifest.save(folder)
        with self._aside.explaining():
            manifest = add_files(manifest, folder, files, self._reading, runner, keep=True)
        return Side(manifest.corpus(folder), manifest)


class FrameRows:
    """They are ingested as files are. A later frame must start with the same rows."""

    def __init__(self, frame: Frame, reading: ReadOptions) -> None:
        self._frame, self._reading, self.places = frame, reading, list[Folder]()

    def python_seconds(self) -> float:
        return 0

    def as_it_was(self, folder: Folder) -> Corpus:
        return (Manifest.load(folder) or Manifest()).corpus(folder)

    def bring_in(self, folder: Folder, runner: Runner, with_gaps: bool) -> Side:
        manifest = Manifest.load(folder) or Manifest()
        with staging.staged(self._frame, self._reading, runner) as pieces:
            files = staging.new_rows(manifest, folder, pieces, self._reading, runner)
            manifest = add_files(manifest, folder, files, self._reading, runner, keep=True)
        return Side(manifest.corpus(folder), manifest)


class StoredCorpus:
    """One that `ingest` wrote. It is read where it lies, and never written to."""

    def __init__(self, folder: Folder, reading: ReadOptions, out: Folder) -> None:
        if out.holds(folder.url) or folder.holds(out.url):
            raise InputError(f"the corpus {folder} and the result {out} must lie apart")
        self._manifest, self._reading, self._out = open_manifest(folder), reading, out
        self._corpus, self.places = self._manifest.corpus(folder), [folder]

    def python_seconds(self) -> float:
        return 0

    def as_it_was(self, folder: Folder) -> Corpus:
        return self._corpus

    def bring_in(self, folder: Folder, runner: Runner, with_gaps: bool) -> Side:
        manifest = self._manifest
        for name in ("record", "drop_text", "drop_attributes", "rna_tree", "knots"):
            wanted = getattr(self._reading, name)
            if wanted and any(used.get(name) != wanted for used in manifest.readings):
                runner.report.note(
                    f"--{name.replace('_', '-')} does not apply to the corpus "
                    f"{self._corpus.folder}, whose trees stay as they were ingested"
                )
        if with_gaps:
            inputs = list(dict.fromkeys(facts["input"] for facts in manifest.files.values()))
            locate_bad_records(
                manifest, partial(listing.list_files, inputs, self._out, ReadOptions(), Aside())
            )
        return Side(self._corpus, manifest)
