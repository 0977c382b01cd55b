"""The report's histogram and heat map, as SVG, and their colours."""

import base64
import math
import struct
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ted_dask.export.overview import clustered, shortened
from ted_dask.export.report.tags import Html, tag
from ted_dask.model.arrays import Array

_PALETTE = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9"),
    *("#7b4fb3", "#c9bb1f", "#8c564b", "#1b2a49", "#9acd6b", "#f4a6a0"),
)
_OTHER = "#b8bcc4"
# From near to far, and then the colour of a pair that is not stored.
_RAMP = np.array([(13, 35, 87), (33, 102, 172), (65, 182, 196), (199, 233, 180), (255, 255, 217)])
_NO_PAIR, _SHADES = (205, 208, 214), 255
_DENDROGRAM, _STRIP, _SIDE, _NAMES, _BELOW = 80, 14, 480, 130, 52
_MOST_NAMED = 48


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


class Named(NamedTuple):
    """The trees along one side of the heat map."""

    ids: list[str]
    values: list[str | None]  # of the column that colours them


def _ticks(largest: float, is_whole: bool) -> list[float]:
    """Round numbers from 0."""
    power = 10.0 ** math.floor(math.log10(largest / 5)) if largest > 0 else 1
    step = next(power * factor for factor in (1, 2, 5, 10) if largest <= 6 * power * factor)
    step = max(step, 1) if is_whole else step
    return [step * count for count in range(int(largest / step + 1e-9) + 1)]


def _number(value: float) -> str:
    for size, suffix in (1e9, "G"), (1e6, "M"), (1e3, "k"):
        if value >= size:
            return f"{value / size:.4g}{suffix}"
    return f"{value:.4g}"


def _svg(title: str, width: float, height: float, *content: object) -> Html:
    return tag("svg", content, viewBox=f"0 0 {width} {height}", role="img", aria_label=title)


def histogram(counts: Array, edges: Array, measure: str, is_whole: bool) -> Html:
    left, top, width, height, most = 44, 10, 360, 190, max(int(counts.max()), 1)

    def x_of(value: float) -> float:
        return float(left + width * (value - edges[0]) / (edges[-1] - edges[0]))

    drawn = []
    for tick in _ticks(most, True):
        y = top + height * (1 - tick / most)
        drawn.append(tag("path", d=f"M{left} {y:.1f}h{width}", class_="grid"))
        drawn.append(tag("text", _number(tick), x=left - 6, y=y + 4, text_anchor="end"))
    for count, start, stop in zip(counts.tolist(), edges[:-1], edges[1:], strict=True):
        ends = (math.ceil(start), math.floor(stop)) if is_whole else (float(start), float(stop))
        told = tag(
            "title", " to ".join(f"{end:.6g}" for end in dict.fromkeys(ends)), f": {count:,}"
        )
        tall = max(height * count / most, 1.0) if count else 0  # so that no pair is out of sight
        box = {"x": x_of(start), "width": 0.9 * (x_of(stop) - x_of(start)), "height": tall}
        drawn.append(tag("rect", told, y=top + height - tall, class_="bar", **box))
    for tick in _ticks(edges[-1], is_whole):
        drawn.append(tag("text", _number(tick), x=x_of(tick), y=top + height + 16, class_="mid"))
    drawn.append(tag("text", measure, x=left + width / 2, y=top + height + 34, class_="mid"))
    return _svg("histogram", left + width + 16, top + height + 42, drawn)


def _image(shades: Array, **box: object) -> Html:
    """A PNG with a pixel for each shade. The shade `_SHADES` is that of no pair."""
    stops = np.linspace(0, _SHADES - 1, len(_RAMP))
    ramp = [np.interp(np.arange(_SHADES), stops, channel) for channel in _RAMP.T]
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", *shades.shape[::-1], 8, 3, 0, 0, 0),  # 8 bits, by palette
        b"PLTE": np.vstack([np.transpose(ramp), _NO_PAIR]).astype(np.uint8).tobytes(),
        b"IDAT": zlib.compress(np.pad(shades.astype(np.uint8), ((0, 0), (1, 0))).tobytes()),
        b"IEND": b"",
    }
    png = b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        for kind, data in chunks.items()
    )
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return tag("image", href=source, preserveAspectRatio="none", **box)


def _dendrogram(order: Array, merges: Array) -> Html:
    """Above a row of leaves that is `_SIDE` wide."""
    places = ((np.argsort(order) + 0.5) * _SIDE / len(order)).tolist()
    levels, steps = [float(_DENDROGRAM)] * len(order), []
    highest = merges[:, 2].max(initial=0) or 1
    for one, other, height, _ in merges.tolist():
        a, b, level = int(one), int(other), _DENDROGRAM - (_DENDROGRAM - 2) * height / highest
        steps.append(
            f"M{places[a]:.1f} {levels[a]:.1f}V{level:.1f}H{places[b]:.1f}V{levels[b]:.1f}"
        )
        places.append((places[a] + places[b]) / 2)
        levels.append(level)
    return tag("path", d="".join(steps), class_="dendrogram")


def _margin(axis: Named, order: Array, merges: Array, colours: Colouring | None) -> Iterator[Html]:
    """The dendrogram, and under it a strip with each tree's colour and name."""
    yield _dendrogram(order, merges)
    width = _SIDE / len(order)
    for place, at in enumerate(order.tolist()):
        value = axis.values[at]
        name = tag(
            "title", shortened(axis.ids[at], 200), f": {shortened(value, 200)}" if value else ""
        )
        box = {"x": place * width, "y": _DENDROGRAM + 2, "width": width, "height": _STRIP - 4}
        yield tag("rect", name, fill=colours.of(value) if colours else "#b8bcc4", **box)


def heat_map(
    matrix: Array,
    rows: Named,
    columns: Named,
    colours: Colouring | None,
    measure: str,
    is_whole: bool,
) -> Html:
    """In average-linkage order. `columns` is `rows` itself in a self-join."""
    down = clustered(matrix, columns is rows)
    across = down if columns is rows else clustered(matrix.T, is_square=False)
    largest, start = float(np.nan_to_num(matrix).max()) or 1, _DENDROGRAM + _STRIP
    shades = np.nan_to_num(matrix / largest * (_SHADES - 1), nan=_SHADES).round()
    drawn = [
        _image(shades[np.ix_(down[0], across[0])], x=start, y=start, width=_SIDE, height=_SIDE),
        tag("g", _margin(columns, *across, colours), transform=f"translate({start})"),
        tag("g", _margin(rows, *down, colours), transform=f"matrix(0 1 1 0 0 {start})"),
    ]
    for place in range(0, len(matrix), math.ceil(len(matrix) / _MOST_NAMED)):
        y = start + (place + 0.5) * _SIDE / len(matrix) + 3
        name = shortened(rows.ids[down[0][place]], 24)
        drawn.append(tag("text", name, x=start + _SIDE + 4, y=y, class_="name"))
    below, wide = start + _SIDE + 12, _SIDE // 2
    drawn.append(_image(np.arange(_SHADES)[None], x=start, y=below, width=wide, height=10))
    for tick in _ticks(largest, is_whole):
        x = start + wide * tick / largest
        drawn.append(tag("text", _number(tick), x=x, y=below + 24, class_="mid"))
    drawn.append(tag("text", measure, x=start + wide + 10, y=below + 9))
    return _svg("heat map", start + _SIDE + _NAMES, start + _SIDE + _BELOW, drawn)
