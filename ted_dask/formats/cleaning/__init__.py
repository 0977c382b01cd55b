"""Applies `--fold-case`, `--ignore` and `--sort-children`, in that order, to whole batches."""

import unicodedata
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ted_dask.formats.cleaning.ignoring import has_label, is_in_json, without
from ted_dask.formats.records import TEXT_SIZE
from ted_dask.model.arrays import Array, arrow_strings, numpy_flags
from ted_dask.model.batch import Batch
from ted_dask.model.cleaning import Cleaning


def cleaned(trees: Batch, cleaning: Cleaning) -> tuple[Batch, set[str]]:
    """The trees, and those of the ignored names that matched. Sizes may hold `TEXT_SIZE`."""
    matched: set[str] = set()
    if not (cleaning and len(trees)):
        return trees, matched
    is_text = trees.sizes == TEXT_SIZE
    trees = replace(trees.merged(), sizes=np.where(is_text, np.int32(1), trees.sizes))
    if cleaning.fold_case:
        labels = _folded(trees.vocabulary)
        trees = replace(trees, vocabulary=labels, is_chained=True).merged()
    if cleaning.ignore:
        spelt = {name: _fold(name) if cleaning.fold_case else name for name in cleaning.ignore}
        trees, matched = without(trees, spelt, is_text)
    if cleaning.sort_children or cleaning.fold_case:
        from ted_dask.formats.cleaning.sorting import sorted_children

        if cleaning.sort_children:
            trees = sorted_children(trees, trees.sizes - 1)
        else:  # readers put fields in the order of their names, and the names have changed
            trees = sorted_children(trees, _nodes_in_fields(trees), are_fields=True)
    return trees, matched


def _fold(label: str) -> str:
    """Unicode's canonical caseless form, composed."""
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", label).casefold())


def _folded(labels: pa.Array) -> pa.Array:
    lower, is_other = pc.ascii_lower(labels), pc.invert(pc.string_is_ascii(labels))
    if others := labels.filter(is_other).to_pylist():
        return pc.replace_with_mask(lower, is_other, arrow_strings(map(_fold, others)))
    return lower


def _nodes_in_fields(trees: Batch) -> Array:
    """For each node, how many of those after it make up its JSON members or XML attributes."""
    sizes, is_json = trees.sizes, is_in_json(trees)
    counts = np.where(is_json & has_label(trees, "{}"), sizes - 1, 0).astype(np.int32)
    is_attribute = numpy_flags(pc.starts_with(trees.vocabulary, "@"))[trees.codes]
    is_attribute &= (sizes == 2) & ~is_json
    is_attribute[trees.offsets[:-1]] = False
    attributes = np.flatnonzero(is_attribute)
    heads = np.flatnonzero(np.diff(attributes, prepend=-3) != 2)
    elements, lengths = attributes[heads] - 1, np.diff(heads, append=len(attributes))
    counts[elements] = np.minimum(2 * lengths, sizes[elements] - 1)
    return counts
