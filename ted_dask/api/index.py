"""Looking trees up in memory."""

from collections.abc import Iterable
from typing import NamedTuple

from ted_dask import formats
from ted_dask.api.distance import CostsLike, TreeLike
from ted_dask.formats.literals import parse_with
from ted_dask.model.arguments import checked_count, checked_limit
from ted_dask.model.arrays import arrow_numbers
from ted_dask.model.batch import Batch
from ted_dask.search.nearest import Catalogue


class Hit(NamedTuple):
    row: int  # the tree's place among those of the index
    id: str
    distance: float


class Index:
    """Trees in memory, ready for exact look-ups. Distances are from the query to these trees.

    Args:
        trees: What `read` returns, a frame, or any trees that `distance` takes. What `read` was
            told to ignore, sort or fold is done to each query too.
        costs: As for `distance`.

    >>> index = td.Index(["{a{b}{c}}", "{x}", "{a{c}}"])
    >>> [(hit.row, hit.distance) for hit in index.nearest("{a{c}}", 2)]
    [(2, 0), (0, 1)]
    """

    def __init__(self, trees: Iterable[TreeLike], costs: CostsLike = "unit") -> None:
        batch = formats.as_batch(trees)
        self._ids, self._catalogue = batch.ids, Catalogue(batch, formats.load_costs(costs))
        self._options = formats.ReadOptions().with_cleaning(batch.cleaning)

    def __len__(self) -> int:
        return len(self._ids)

    def nearest(self, tree: TreeLike, k: int) -> list[Hit]:
        """The `k` nearest trees, or all if there are fewer: nearest first, and ties by row.

        Args:
            tree: Any tree that `distance` takes.
            k: A whole number from 1.

        >>> td.Index([td.Tree(["a"], [1], id="only")]).nearest("{b}", 5)
        [Hit(row=0, id='only', distance=1)]
        """
        return self._hits(tree, checked_count("k", k), None)

    def within(self, tree: TreeLike, max_distance: float) -> list[Hit]:
        """All the trees at `max_distance` or less: nearest first, and ties by row.

        Args:
            tree: Any tree that `distance` takes.
            max_distance: A number from 0.

        >>> [hit.row for hit in td.Index(["{a{b}}", "{x{y}}", "{a}"]).within("{a}", 1)]
        [2, 0]
        """
        return self._hits(tree, None, checked_limit("max_distance", max_distance))

    def _hits(self, tree: TreeLike, k: int | None, limit: float | None) -> list[Hit]:
        query = Batch.of([parse_with(tree, self._options)])
        _, rows, distances = self._catalogue.look_up(query, k, limit)
        ids = self._ids.take(arrow_numbers(rows)).to_pylist()
        return list(map(Hit, rows.tolist(), ids, distances.tolist()))
