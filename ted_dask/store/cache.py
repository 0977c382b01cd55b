"""Values that the tasks of one process share."""

import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from ted_dask.formats.access.archives import close_archives

T = TypeVar("T")

_CACHES: "weakref.WeakSet[Cache]" = weakref.WeakSet()


class Cache:
    """Keeps the most recently used values within `budget` bytes, and always the last one."""

    def __init__(self, budget: int) -> None:
        self._budget = budget
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._building: dict[Hashable, threading.Lock] = {}
        self._guard = threading.Lock()
        _CACHES.add(self)

    def get(self, key: Hashable, build: Callable[[], T], weigh: Callable[[T], int]) -> T:
        """The value for `key`. While one thread builds it, the others wait."""
        with self._guard:
            building = self._building.setdefault(key, threading.Lock())
        with building:
            try:
                with self._guard:
                    if key in self._entries:
                        self._entries.move_to_end(key)
                        value: T = self._entries[key][0]
                        return value
                value = build()
                self._keep(key, value, weigh(value))
                return value
            finally:
                with self._guard:
                    self._building.pop(key, None)

    def _keep(self, key: Hashable, value: Any, weight: int) -> None:
        with self._guard:
            self._entries[key] = (value, weight)
            held = sum(size for _, size in self._entries.values())
            while held > self._budget and len(self._entries) > 1:
                held -= self._entries.popitem(last=False)[1][1]

    def clear(self) -> None:
        with self._guard:
            self._entries.clear()


def clear_caches() -> None:
    """Empty every cache of this process."""
    for cache in list(_CACHES):
        cache.clear()
    close_archives()
