"""Notices when most rows of a join are copies of a record that only its own id keeps apart."""

import shlex
from collections import Counter

import numpy as np

from ted_dask.model.tree import Tree, parents_of
from ted_dask.model.wording import visible
from ted_dask.store.checksums import numpy_column
from ted_dask.store.corpus import Corpus
from ted_dask.store.result import Result

_SAMPLED_PAIRS = 24
_MOST_FIELDS = 3


def own_id_advice(result: Result, left: Corpus, right: Corpus) -> str | None:
    settings = result.settings
    has_limit = settings.max_distance is not None or settings.max_normalized is not None
    if not (has_limit and result.rows > len(left) + len(right) and _has_fields(left)):
        return None
    # The fullest part has the most of whatever swells the result.
    rows = max(result.parts(), key=lambda part: part.rows).read()
    chosen = np.random.default_rng(0).integers(len(rows), size=_SAMPLED_PAIRS)
    lefts, rights = (numpy_column(rows[side])[chosen] for side in ("left", "right"))
    pairs = zip(left.read(lefts), right.read(rights), strict=True)
    differences = Counter(_differing_fields(*pair) for pair in pairs)
    fields, count = differences.most_common(1)[0]
    if not fields or 2 * count <= _SAMPLED_PAIRS:
        return None
    names = visible(shlex.quote(",".join(field.replace(",", "\\,") for field in fields)))
    return (
        f"{count} of {_SAMPLED_PAIRS} sampled pairs differ only in {names}. If that only tells "
        f"records apart, --ignore {names} makes them copies, and --distinct then keeps one of each"
    )


def _has_fields(corpus: Corpus) -> bool:
    """Trees with a few labels in all, such as RNA's, have no ids in them."""
    trees = corpus.read_part(corpus.parts[0])
    return len(trees.vocabulary) > min(len(trees) // 2, 100)


def _differing_fields(a: Tree, b: Tree) -> tuple[str, ...]:
    """Their names, if the trees differ only in the values of a few fields that do not repeat."""
    if not np.array_equal(a.sizes, b.sizes):
        return ()
    nodes = [at for at, (x, y) in enumerate(zip(a.labels, b.labels, strict=True)) if x != y]
    parents = parents_of(a.sizes)[nodes].tolist()
    is_value = (a.sizes[nodes] == 1).all() and min(parents, default=0) > 0
    if not is_value or len(nodes) > _MOST_FIELDS:
        return ()
    names = [a.labels[parent] for parent in parents]
    if any(a.labels.count(name) > 1 for name in names):
        return ()
    is_json = a.labels[0] in ("{}", "[]")
    if is_json and "[]" in names:
        return ()
    return tuple(name.removesuffix(":") if is_json else name for name in names)
