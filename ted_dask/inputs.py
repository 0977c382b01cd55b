"""Trees from whatever a user names: raw files, stored corpora, or a literal on the command line."""

import logging
import os
import sys
import warnings
from collections import Counter
from collections.abc import Iterator

from ted_dask.formats import Chunk, ReadOptions, Source, expand
from ted_dask.formats.detect import looks_literal
from ted_dask.formats.literals import parse_literal, refuse_table
from ted_dask.formats.records import is_guess_note
from ted_dask.formats.sources import Inputs, names_of
from ted_dask.model.batch import Batch
from ted_dask.model.errors import InputError
from ted_dask.model.tree import Tree
from ted_dask.model.wording import counted

_LISTED_IN_A_WARNING = 20


def read(
    inputs: Inputs,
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
) -> Batch:
    """Read trees into memory. Skipped records and notes on the input arrive as warnings.

    Args:
        inputs: A file, folder, glob, URL, corpus or result, or a list of them.
        format: The files' format. By default it is told from name and content.
        record: The tag or key that makes a tree, several with commas, or "*" for each child of
            the root. By default a document is one tree.
        on_error: "stop" raises InputError at a bad record, and "skip" leaves it out.
        column, id_column: For tables, the columns that hold the trees and their ids.
        encoding: Of text that does not declare one.
        drop_text, drop_attributes: For XML and HTML, what to leave out of the trees.
        all_structures: For dot-bracket, read every structure of a record, not only the first.
        drop_gaps: For dot-bracket, leave out the positions where the sequence has a gap.
        rna_tree: The tree that an RNA structure becomes: "full", "hit", "coarse" or "weighted".
        knots: What pseudoknot brackets and letters are: "unpaired", or with "nested" pairs, of
            which a largest set that does not cross is kept.

    Returns:
        A sequence of `Tree`, each with its `id`.

    >>> _ = Path("two.dbn").write_text(">first\\n((..))\\n>second\\n(....)\\n")
    >>> [(tree.id, len(tree)) for tree in td.read("two.dbn")]
    [('first', 5), ('second', 6)]
    """
    refuse_table(inputs)
    switches = drop_text, drop_attributes, all_structures, drop_gaps
    options = ReadOptions(
        format, record, on_error, column, id_column, encoding, *switches, rna_tree, knots=knots
    )
    found = list(read_chunks(inputs, options))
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
    return Batch.concat(chunk.trees for chunk in found)


def read_chunks(inputs: Inputs, options: ReadOptions) -> Iterator[Chunk]:
    """Everything in `inputs`, in order and in flat memory. Finding no tree at all is an error."""
    names = names_of(inputs)
    trees, first_bad = 0, None
    for name in names:
        for chunk in _chunks_of(name, options):
            trees += len(chunk.trees)
            first_bad = first_bad or next(iter(chunk.skipped), None)
            yield chunk
    if not trees:
        shown = Source(names[0], "") if len(names) == 1 else "the inputs"
        raise InputError(
            f"no tree could be read: {first_bad}" if first_bad else f"no trees in {shown}"
        )


def _chunks_of(name: str, options: ReadOptions) -> Iterator[Chunk]:
    from ted_dask.store import corpus, recall, streams
    from ted_dask.store.result import Result

    if corpus.is_corpus(name):
        yield from (Chunk(trees, [], Counter()) for trees in corpus.read_corpus(name))
    elif recall.is_result(name):
        stored = recall.corpus_of(Result.open(name, unfinished=True))
        parts = (corpus.load_part(stored.folder, part) for part in stored.parts)
        yield from (Chunk(trees, [], Counter()) for trees in parts)
    else:
        yield from streams.stream(expand(name), options)


def is_literal(argument: str) -> bool:
    """Whether a command's argument is a tree itself. A file of that name comes first."""
    return looks_literal(argument) and not os.path.isfile(argument)


def load_tree(argument: str, options: ReadOptions) -> Tree:
    """The one tree that a command's argument is or names."""
    if is_literal(argument):
        return parse_literal(argument, options)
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
