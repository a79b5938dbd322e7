"""The shape of a trading day, and its instances on the calendar."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdjumps.errors import InputError
from pdjumps.grid.clock import Clock
from pdjumps.grid.hours import TradingHours
from pdjumps.grid.micros import DAY, HOUR, MINUTE, duration_text
from pdjumps.grid.options import Windows
from pdjumps.grid.spacing import Spacing
from pdjumps.kernels.sample import Ints

MAX_CELLS = 500_000_000
# Past this many cells, the grid may not dwarf the rows.
_SMALL_GRID, _CELLS_PER_ROW = 10_000_000, 100


class Legs(NamedTuple):
    """Each stretch of trading that holds rows: one segment of one day.

    `first` and `stop` delimit its stamps, `date` counts days from 1970 and `column` is
    that of its first return.
    """

    open: Ints
    close: Ints
    first: Ints
    stop: Ints
    date: Ints
    column: Ints


@dataclass(frozen=True)
class Schedule:
    """All that is inferred from an index, apart from which rows it holds.

    Attributes
    ----------
    segments
        Wall times of the opening price and the last price of each stretch between breaks.
        A continuous market's opening price is the last one of the day before.
    spacing
        That of the rows; None for ticks.
    """

    clock: Clock
    step: int
    segments: Windows
    continuous: bool
    spacing: Spacing | None

    def __post_init__(self) -> None:
        if self.continuous and DAY % self.step:
            raise InputError(
                f"This market trades round the clock, and bars of {duration_text(self.step)} do "
                "not divide a day. Choose a size that does, as in interval='30min'."
            )
        if len(self.slot_times) < 2:
            raise InputError(
                f"Bars of {duration_text(self.step)} leave fewer than two returns a day. Use "
                "finer bars, ideally of 5 minutes, or a longer session=."
            )

    @property
    def sampled(self) -> bool:
        """Whether rows are finer than the grid."""
        return self.spacing is None or self.spacing.step != self.step

    @property
    def longest_link(self) -> int:
        """The longest gap across the start of a 24-hour day that is not a closure."""
        return self.step + max(HOUR, self.step) if self.continuous else 0

    @property
    def date_shift(self) -> int:
        """Midnights before the date that names a day: its last, unless it barely gets there."""
        start, end = self.segments[0][0], self.segments[-1][1]
        return (end - (end - start) // 5) // DAY

    @cached_property
    def columns(self) -> Ints:
        """The column of each segment's first return, then the number of slots."""
        return np.cumsum([0, *(-((start - end) // self.step) for start, end in self.segments)])

    @cached_property
    def slot_times(self) -> Ints:
        """Wall times at which returns end, rising through the day."""
        ends = [np.arange(start, end, self.step) + self.step for start, end in self.segments]
        return np.concatenate([np.empty(0, np.int64), *ends])

    def legs(self, times: Ints) -> Legs:
        """Lay the day's shape over the dates of sorted stamps, converting zones at edges only."""
        low, high = times[[0, -1]] // DAY
        if high - low < 2 * len(times):
            dates = np.arange(low - 2, high + 3)
        else:
            dates = np.unique(np.unique(times // DAY)[:, None] + np.arange(-2, 3))
        shape = np.array(self.segments)
        anchors = self.clock.from_wall(dates * DAY + shape[0, 0])
        opens, closes = (anchors[:, None] + (side - shape[0, 0]) for side in shape.T)
        uneven = np.flatnonzero(np.diff(anchors) != DAY)
        closes[uneven, -1] = self.clock.from_wall(dates[uneven] * DAY + shape[-1, 1])

        stop = np.searchsorted(times, closes.ravel(), "right")
        first = np.searchsorted(times, opens.ravel(), "right" if self.continuous else "left")
        first[1:] = np.maximum(first[1:], stop[:-1])
        held = np.flatnonzero(stop > first)
        day, segment = np.divmod(held, len(shape))
        self._check_size(len(held) // len(shape), len(times))
        return Legs(
            opens.ravel()[held],
            closes.ravel()[held],
            first[held],
            stop[held],
            dates[day] + self.date_shift,
            self.columns[segment],
        )

    def _check_size(self, days: int, rows: int) -> None:
        cells = days * len(self.slot_times)
        if cells > min(MAX_CELLS, max(_SMALL_GRID, _CELLS_PER_ROW * rows)):
            raise InputError(
                f"Bars of {duration_text(self.step)} make a grid of {cells:,} cells for {rows:,} "
                f"rows. The limit is {_CELLS_PER_ROW} cells a row and {MAX_CELLS:,} in all. "
                "Sample more coarsely, as in interval='5min'."
            )


def native_schedule(clock: Clock, hours: TradingHours, spacing: Spacing) -> Schedule:
    """Use the bars as they are."""
    segments = hours.segments
    if hours.continuous:
        segments = ((segments[0][0] - spacing.step, segments[0][1]),)
    return Schedule(clock, spacing.step, segments, hours.continuous, spacing)


def sampled_schedule(
    clock: Clock, hours: TradingHours, spacing: Spacing | None, step: int, windows: Windows | None
) -> Schedule:
    """Count intervals from the caller's open, or else from a round time at the inferred one."""
    round_time = step if 30 * MINUTE % step == 0 else math.gcd(step, 15 * MINUTE)
    segments: list[tuple[int, int]] = []
    for first, last in hours.segments:
        anchor = first - first % round_time
        if windows is not None:
            start, end = next(window for window in windows if first <= window[1])
            if first - start < step or not segments or segments[-1][1] < start:
                anchor = start + max(first - start, 0) // step * step
            last = min(last, end)
        segments.append((anchor, anchor + DAY if hours.continuous else last))
    return Schedule(clock, step, tuple(segments), hours.continuous, spacing)
