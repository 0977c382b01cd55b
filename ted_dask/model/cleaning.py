"""What counts as the same record: the choices that are applied to every tree as it is read."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ted_dask.model.errors import InputError


class Cleaning(NamedTuple):
    ignore: tuple[str, ...] = ()
    sort_children: bool = False
    fold_case: bool = False

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Cleaning":
        """From reading options, as a corpus or a result records them."""
        flags = (bool(options.get(name)) for name in cls._fields[1:])
        return cls(tuple(options.get("ignore", ())), *flags)

    def __bool__(self) -> bool:
        return any(self)

    def joined(self, other: "Cleaning") -> "Cleaning":
        names = tuple(sorted({*self.ignore, *other.ignore}))
        return Cleaning(
            names, self.sort_children or other.sort_children, self.fold_case or other.fold_case
        )

    def beyond(self, done: "Cleaning") -> "Cleaning":
        """What is left to do to trees that have had `done`."""
        if self.joined(done) == done:
            return Cleaning()
        names = tuple(name for name in self.ignore if name not in done.ignore)
        # Either of the other steps can upset an order that was canonical.
        return Cleaning(names, self.sort_children or done.sort_children, self.fold_case)


def ignored_names(given: object) -> tuple[str, ...]:
    r"""From one text or several, each with commas between its names. `\,` stays in a name."""
    texts = () if given is None else given if isinstance(given, list | tuple | set) else (given,)
    if all(isinstance(text, str) and text.isprintable() for text in texts):
        names = {name.strip() for text in texts for name in re.split(r"(?<!\\),", text)}
        if "" not in names:
            return tuple(sorted(names))
    raise InputError(f"ignore must be NAME, NAME,NAME or a list of names, not {given!r}")
