"""Groups of near trees, from a stream of pairs, in memory that follows the number of trees.

A group is named by its lowest row. Two trees are *near* if a stored pair of them, in either order,
is within the limits.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ted_dask.export.view import View
from ted_dask.model.arguments import checked_choice, checked_limit
from ted_dask.model.arrays import Array
from ted_dask.model.errors import InputError
from ted_dask.store.checksums import numpy_column
from ted_dask.store.parts import Part

METHODS = ("linked", "leader")
# The leaders are found from this many pairs at a time, or from four for each tree if that is more.
HELD_PAIRS = 1 << 21
_LISTED_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class Nearness:
    """The stored pairs that are within some further limits."""

    view: View
    max_distance: float | None = None
    max_normalized: float | None = None

    def __post_init__(self) -> None:
        settings = self.view.result.settings
        for name in ("max_distance", "max_normalized"):
            given, stored = getattr(self, name), getattr(settings, name)
            limit = None if given is None else checked_limit(name, given)
            object.__setattr__(self, name, limit)
            is_comparable = name == "max_distance" or self.view.normalize == settings.normalize
            if limit is not None and stored is not None and is_comparable and limit > stored:
                raise InputError(
                    f"{self.view.result.folder} was run with --{name.replace('_', '-')} {stored}, "
                    f"so it lacks pairs that are within {limit}"
                )
        if self.max_normalized is not None and not self.view.normalize:
            raise InputError("--max-normalized needs --normalize, such as --normalize cost")

    @property
    def limits(self) -> list[str]:
        """All that near pairs meet, the run's own limits too, in words."""
        settings = self.view.result.settings
        limits = {
            "distance": settings.max_distance,
            f"{settings.normalize} score": settings.max_normalized,
        }
        if self.max_distance is not None:
            limits["distance"] = self.max_distance
        if self.max_normalized is not None:
            limits[f"{self.view.normalize} score"] = self.max_normalized
        words = [f"{name} at most {limit}" for name, limit in limits.items() if limit is not None]
        return words + ([f"among each tree's {settings.top_k:,} nearest"] if settings.top_k else [])

    def pairs(self, parts: list[Part] | None = None) -> Iterator[tuple[Array, Array, Array]]:
        """Left rows, right rows and distances, a few at a time."""
        for rows in self.view.slices(parts):
            left, right, distance = map(numpy_column, rows.columns)
            is_near = None if self.max_distance is None else distance <= self.max_distance
            if self.max_normalized is not None:
                is_low = self.view.entries(rows)[2] <= self.max_normalized
                is_near = is_low if is_near is None else is_near & is_low
            near = slice(None) if is_near is None else is_near
            yield left[near], right[near], distance[near]


def groups_of(near: Nearness, method: str) -> Array:
    """The group of each row."""
    view, result = near.view, near.view.result
    checked_choice("method", method, METHODS)
    if not view.is_self_join:
        raise InputError(f"groups are of one set of trees, but {result.folder} compares two sets")
    if not near.limits:
        raise InputError(
            f"{result.folder} holds every pair, so all its trees would form one group; "
            "say what is near with --max-distance or --max-normalized"
        )
    if method == "leader" and result.settings.top_k:
        raise InputError(
            f"leaders need every pair within the limit, but {result.folder} was run with --top-k"
        )
    groups = _linked(near) if method == "linked" else _led(near)
    return groups if view.left.first is None else groups[view.left.first]


def _linked(near: Nearness) -> Array:
    """Connected components, by union-find on a slice of pairs at a time."""
    parents = np.arange(len(near.view.left))
    for left, right, _ in near.pairs():
        while (is_apart := parents[left] != parents[right]).any():
            left, right = _roots(parents, left[is_apart]), _roots(parents, right[is_apart])
            higher = np.maximum(left, right)
            np.minimum.at(parents, higher, np.minimum(left, right))
            _roots(parents, higher)  # flattens the chains just made, in logarithmic time
    return _roots(parents, np.arange(len(parents)))


def _roots(parents: Array, rows: Array) -> Array:
    """Each row's root, which also becomes its parent."""
    climbing = rows
    while len(climbing):
        above = parents[climbing]
        parents[climbing] = higher = parents[above]
        climbing = climbing[higher != above]
    roots: Array = parents[rows]
    return roots


def _led(near: Nearness) -> Array:
    """In row order, a tree joins the lowest leader that is near, or else leads.

    Pairs are stored in no order, so this takes passes. The rows below `decided` are known to lead
    or not. A pass gives those leaders their followers, and gathers the pairs among the other rows,
    from the lowest up, as many as it may hold. Those pairs decide the next run of rows. A
    follower's pairs no longer matter, so the many pairs among copies soon drop out.
    """
    count, decided = len(near.view.left), 0
    groups, parts = np.arange(count), near.view.result.parts()
    while decided < count:
        held, open_parts = _OpenPairs(groups), []
        for part in parts:
            is_open = False
            for left, right, _ in near.pairs([part]):
                lower, higher = np.minimum(left, right), np.maximum(left, right)
                may_lead = groups[lower] == lower
                lower, higher = lower[may_lead], higher[may_lead]
                leads = lower < decided
                np.minimum.at(groups, higher[leads], lower[leads])
                is_open |= held.add(lower[~leads], higher[~leads], decided)
            open_parts += [part] if is_open else []
        decided, parts = held.decide(), open_parts
    return groups


class _OpenPairs:
    """Pairs of undecided rows: all those whose higher row is below `stop`."""

    def __init__(self, groups: Array) -> None:
        self._groups, self._stop = groups, len(groups)
        self._most = max(HELD_PAIRS, 4 * len(groups))
        self._pairs = [np.zeros((2, 0), np.int32)]
        self._count = 0

    def add(self, lower: Array, higher: Array, decided: int) -> bool:
        """Returns whether any of them could still change a group."""
        is_open = self._groups[higher] >= decided
        is_held = is_open & (higher < self._stop)
        self._pairs.append(np.array([lower[is_held], higher[is_held]], np.int32))
        self._count += self._pairs[-1].shape[1]
        if self._count > self._most:
            pairs, half = self._without_followers(), self._most // 2
            if pairs.shape[1] > half:
                self._stop = int(np.partition(pairs[1], half)[half])
                pairs = pairs[:, pairs[1] < self._stop]
            self._pairs, self._count = [pairs], pairs.shape[1]
        return bool(is_open.any())

    def _without_followers(self) -> Array:
        pairs = np.hstack(self._pairs)
        return pairs[:, (self._groups[pairs] == pairs).all(axis=0)]

    def decide(self) -> int:
        """Give each row below `stop` its leader. Returns `stop`."""
        pairs = self._without_followers()
        lower, higher = pairs[:, np.argsort(pairs[0])]
        # By ascending lower row: whether that leads is settled before its own pairs come.
        follows = bytearray(len(self._groups))
        for start in range(0, len(lower), _LISTED_AT_ONCE):
            run = slice(start, start + _LISTED_AT_ONCE)
            for low, high in zip(lower[run].tolist(), higher[run].tolist(), strict=True):
                if not follows[low]:
                    follows[high] = True
        leads = ~np.frombuffer(follows, bool)[lower]
        np.minimum.at(self._groups, higher[leads], lower[leads].astype(np.int64))
        return self._stop
