"""A colour for each value of a kept column."""

from collections import Counter
from collections.abc import Iterable

from ted_dask.export.overview import shortened
from ted_dask.export.report.tags import Html, tag

_PALETTE = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9"),
    *("#7b4fb3", "#c9bb1f", "#8c564b", "#1b2a49", "#9acd6b", "#f4a6a0"),
)
_OTHER = "#b8bcc4"


class Colouring:
    """The commonest of the `shown` values have colours of their own."""

    def __init__(self, column: str, shown: Iterable[str | None]) -> None:
        self.column, counts = column, Counter(shown)
        values = [value for value, _ in counts.most_common() if value]
        self._colours = dict(zip(values, _PALETTE, strict=False))
        self._has_others = len(counts) > len(self._colours)

    def of(self, value: str | None) -> str:
        return self._colours.get(value or "", _OTHER)

    def chip(self, value: str | None, *after: object) -> Html:
        swatch = tag("i", style=f"background:{self.of(value)}")
        return tag("span", swatch, shortened(value or "(none)", 40), after, class_="chip")

    def legend(self) -> Html:
        other = tag("span", tag("i", style=f"background:{_OTHER}"), "other or none", class_="chip")
        chips = [*map(self.chip, self._colours), other if self._has_others else ""]
        return tag("p", tag("b", self.column), chips, class_="legend")
