"""A wavefront's time and memory."""

from typing import NamedTuple

import numpy as np

from ted_dask.engines import rates
from ted_dask.engines.direct.forests import Layout
from ted_dask.engines.direct.launch import MIN_STRETCH, STRETCH_BYTES
from ted_dask.engines.direct.wavefront import Wavefront
from ted_dask.model.arrays import Array, offsets_of

# Two large documents save about this share of what the smaller one could.
_LIKELY_SAVED = 0.6
_NARROW_CEILING = 2**16
_PIECE_BYTES = 100  # for each position of either side
# A mapping keeps the borders of this many legs, as far as each then takes so long.
_TRACED_LEGS, _SHORTEST_TRACED_LEG = (9, 400), 0.005


class Legs(NamedTuple):
    """The arrays are by row piece and run."""

    seconds: Array
    handed_on: Array  # bytes
    working: int  # bytes for any one leg
    recording: int  # bytes more for a meeting that is recorded

    @classmethod
    def of(cls, wavefront: Wavefront, layout: Layout) -> "Legs":
        (heights, down), (widths, across) = wavefront.spans
        starts = [run.start for run in wavefront.runs]
        lasts = [run[-1] for run in wavefront.runs]
        row_gains, column_gains = (np.cumsum(gains, dtype=float) for gains in wavefront.gains)
        likely = _LIKELY_SAVED * np.minimum.outer(row_gains, column_gains[lasts])
        lane_bytes = np.where(likely < _NARROW_CEILING, 2, layout.lane.itemsize)
        run_widths = np.diff(offsets_of(widths)[[*starts, len(widths)]])
        cells = np.outer(heights, run_widths)
        borders = np.outer(down, run_widths) + np.outer(heights, across[lasts])
        widest, height, width = int(lane_bytes.max()), int(heights.max()), int(widths.max())
        rows = wavefront.levels**2 + 2 * MIN_STRETCH
        working = STRETCH_BYTES + widest * (rows * width + 2 * height * int(across.max()))
        seconds = rates.CELL * lane_bytes * cells + rates.MEETING * np.diff([*starts, len(widths)])
        return cls(seconds, lane_bytes * borders, working, widest * height * width)

    @property
    def retracing_seconds(self) -> float:
        """A mapping crosses about two legs for each row piece and each run."""
        return float(self.seconds.mean() * min(2 * sum(self.seconds.shape), self.seconds.size))


def context_bytes(wavefront: Wavefront) -> int:
    return _PIECE_BYTES * sum(wavefront.lengths)


def legs_for_mapping(layout: Layout) -> int:
    """More legs take more memory for their borders, and leave less to run again."""
    cells = float(layout.rows.lengths.sum()) * float(layout.columns.lengths.sum())
    return int(np.clip(2 * rates.CELL * cells / _SHORTEST_TRACED_LEG, *_TRACED_LEGS))


def on_one_thread(layout: Layout, is_traced: bool) -> tuple[float, int]:
    """Seconds and bytes."""
    wavefront = layout.wavefront(legs_for_mapping(layout) if is_traced else 1)
    legs = Legs.of(wavefront, layout)
    seconds, memory = float(legs.seconds.sum()), legs.working + context_bytes(wavefront)
    if not is_traced:
        return seconds, memory + 2 * int(legs.handed_on.sum(axis=1).max())
    return seconds + legs.retracing_seconds, memory + int(legs.handed_on.sum()) + legs.recording
