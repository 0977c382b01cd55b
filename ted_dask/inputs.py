"""Trees from whatever a user names: raw files, stored corpora, or a literal on the command line."""

import logging
import os
import sys
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ted_dask.formats import Chunk, ReadOptions, Source, expand, stream
from ted_dask.formats.datasets import Aside
from ted_dask.formats.detect import looks_literal
from ted_dask.formats.frames import Frame, names_or_frame
from ted_dask.formats.literals import parse_with
from ted_dask.formats.records import is_guess_note, unmatched_note
from ted_dask.formats.sources import Inputs, names_of
from ted_dask.model.batch import Batch
from ted_dask.model.errors import InputError
from ted_dask.model.tree import Tree
from ted_dask.model.wording import counted

_LISTED_IN_A_WARNING = 20


def read(
    inputs: Inputs | Any,
    *,
    format: str | None = None,
    record: str | None = None,
    on_error: str = "stop",
    column: str | None = None,
    id_column: str | None = None,
    encoding: str | None = None,
    drop_text: bool = False,
    drop_attributes: bool = False,
    all_structures: bool = False,
    drop_gaps: bool = False,
    rna_tree: str = "full",
    knots: str = "unpaired",
    include: str | Sequence[str] = (),
    ignore: str | Sequence[str] = (),
    sort_children: bool = False,
    fold_case: bool = False,
) -> Batch:
    """Read trees into memory. Skipped records and notes on the input arrive as warnings.

    Args:
        inputs: A file, folder, glob, URL, corpus or result, or a list of them. Or a frame: of
            Arrow, pandas, polars, DuckDB or Dask.
        format: The files' format. By default it is told from name and content.
        record: The tag or key that makes a tree, several with commas, or "*" for each child of
            the root. By default a document is one tree.
        on_error: "stop" raises InputError at a bad record, and "skip" leaves it out.
        column, id_column: For tables, the columns that hold the trees and their ids. A nested
            field is named with dots.
        encoding: Of text that does not declare one.
        drop_text, drop_attributes: For XML and HTML, what to leave out of the trees.
        all_structures: For dot-bracket, read every structure of a record, not only the first.
        drop_gaps: For dot-bracket, leave out the positions where the sequence has a gap.
        rna_tree: The tree that an RNA structure becomes: "full", "hit", "coarse" or "weighted".
        knots: What pseudoknot brackets and letters are: "unpaired", or with "nested" pairs, of
            which a largest set that does not cross is kept.
        include: Globs that choose among the files of folders and archives.
        ignore: The elements, "@attributes", keys or labels to leave out, with all that is under
            them. "a/b" is a b directly under an a, and "/b" one directly under the root.
        sort_children: Put siblings in a canonical order, so that trees equal up to order are 0
            apart. Other distances are then upper bounds on the unordered distance.
        fold_case: Compare labels after Unicode's case folding and NFC.

    Returns:
        A sequence of `Tree`, each with its `id`.

    >>> _ = Path("two.dbn").write_text(">first\\n((..))\\n>second\\n(....)\\n")
    >>> [(tree.id, len(tree)) for tree in td.read("two.dbn")]
    [('first', 5), ('second', 6)]
    """
    options = ReadOptions(
        format=format,
        record=record,
        on_error=on_error,
        column=column,
        id_column=id_column,
        encoding=encoding,
        drop_text=drop_text,
        drop_attributes=drop_attributes,
        all_structures=all_structures,
        drop_gaps=drop_gaps,
        rna_tree=rna_tree,
        knots=knots,
        include=include,
        ignore=ignore,
        sort_children=sort_children,
        fold_case=fold_case,
    )
    if not isinstance(given := names_or_frame(inputs, options), Frame):
        from ted_dask.store.recall import inheriting

        options = inheriting(options, given)
    found = list(read_chunks(given, options))
    if skipped := [str(bad) for chunk in found for bad in chunk.skipped]:
        more = ["..."] if len(skipped) > _LISTED_IN_A_WARNING else []
        lines = [
            counted(len(skipped), "bad records were skipped:"),
            *skipped[:_LISTED_IN_A_WARNING],
        ]
        warnings.warn("\n".join(lines + more), stacklevel=2)
    for note, count in sum((chunk.notes for chunk in found), Counter()).items():
        if is_guess_note(note):
            logging.getLogger(__name__).info(counted(count, note))
        else:
            warnings.warn(counted(count, note), stacklevel=2)
    return replace(Batch.concat(chunk.trees for chunk in found), cleaning=options.cleaning)


def read_chunks(
    inputs: Inputs | Frame, options: ReadOptions, is_query: bool = False
) -> Iterator[Chunk]:
    """Everything in `inputs`, in order and in flat memory. Finding no tree at all is an error."""
    if isinstance(inputs, Frame):
        shown, chunks = "the frame", stream(inputs, options)
    else:
        names = names_of(inputs)
        shown = str(Source(names[0], "")) if len(names) == 1 else "the inputs"
        chunks = (chunk for name in names for chunk in _chunks_of(name, options))
    trees, first_bad, unmatched = 0, None, set(options.ignore)
    for chunk in chunks:
        trees += len(chunk.trees)
        first_bad = first_bad or next(iter(chunk.skipped), None)
        unmatched -= chunk.matched
        yield chunk
    if not trees:
        raise InputError(
            f"no tree could be read: {first_bad}" if first_bad else f"no trees in {shown}"
        )
    if unmatched and not is_query:
        yield _saying(Counter(unmatched_note(name, shown) for name in sorted(unmatched)))


def _saying(notes: Counter[str]) -> Chunk:
    return Chunk(Batch.of([]), [], notes)


def _chunks_of(name: str, options: ReadOptions) -> Iterator[Chunk]:
    from ted_dask.store import corpus, recall
    from ted_dask.store.result import Result

    if corpus.is_corpus(name):
        parts = corpus.read_corpus(name)
    elif recall.is_result(name):
        stored = recall.corpus_of(Result.open(name, unfinished=True))
        parts = (corpus.load_part(stored.folder, part) for part in stored.parts)
    else:
        sources = expand(name, options, aside := Aside())
        yield from [_saying(aside.notes)] if aside.notes else ()
        with aside.explaining():
            yield from stream(sources, options)
        return
    done = recall.cleaning_of(name)
    for trees in parts:
        matched: set[str] = set()
        if left := options.cleaning.beyond(done):
            from ted_dask.formats.cleaning import cleaned

            trees, matched = cleaned(trees, left)
        yield Chunk(trees, [], Counter(), matched={*matched, *done.ignore})


def is_literal(argument: str) -> bool:
    """Whether a command's argument is a tree itself. A file of that name comes first."""
    return looks_literal(argument) and not os.path.isfile(argument)


def load_tree(argument: str, options: ReadOptions) -> Tree:
    """The one tree that a command's argument is or names."""
    if is_literal(argument):
        return parse_with(argument, options, note=partial(print, file=sys.stderr))
    return _exactly(1, argument, options)[0]


def load_pair(a: str, b: str | None, options: ReadOptions) -> tuple[Tree, Tree]:
    """Two trees, from two arguments or from one file that holds both."""
    if b is not None:
        return load_tree(a, options), load_tree(b, options)
    if is_literal(a):
        raise InputError("give two trees, or one file that holds two")
    left, right = _exactly(2, a, options)
    return left, right


def _exactly(count: int, name: str, options: ReadOptions) -> list[Tree]:
    trees: list[Tree] = []
    for chunk in read_chunks(name, options):
        for bad in chunk.skipped:
            print(f"skipped {bad}", file=sys.stderr)
        for note, times in chunk.notes.items():
            print(counted(times, note), file=sys.stderr)
        trees += (chunk.trees[row] for row in range(min(len(chunk.trees), count + 1)))
        if len(trees) > count:
            raise InputError(
                f"{Source(name, '')} holds more than {'one tree' if count == 1 else 'two trees'}; "
                "`ted-dask pairs` compares many, and one file of two trees can be given alone"
            )
    if len(trees) < count:
        raise InputError(f"{Source(name, '')} holds one tree; give a second to compare it with")
    return trees
