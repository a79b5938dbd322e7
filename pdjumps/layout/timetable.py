"""The part of a `Grid` that concerns time: the shape of a trading day, laid over the dates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from pdjumps.clock.calendar import Calendar, load_calendar
from pdjumps.clock.micros import (
    DAY_US,
    FRIDAY,
    HOUR_US,
    SATURDAY,
    duration_text,
    time_text,
    weekday,
)
from pdjumps.clock.stamps import Spacing
from pdjumps.clock.zones import Clock
from pdjumps.errors import InputError
from pdjumps.kernels.sample import Bools, Ints

Stretches: TypeAlias = tuple[tuple[int, int], ...]
Stamped: TypeAlias = Literal["end", "start"]

# A session is named by the date on which it ends, unless under one part in this many of it comes
# after midnight.
_SPILL_PARTS = 5
# In any zone, a stamp's trading day starts within this many days of the stamp's date.
_DATE_MARGIN_DAYS = 3


class Periods(NamedTuple):
    """A timetable's stretches on particular dates, in time order. Every field is (periods,).

    Attributes
    ----------
    open, close
        Microseconds on the stamps' timeline: since 1970, in UTC or as naive stamps are written.
    date
        The trading day, in days since 1970.
    column
        The table's column for the period's first return.
    """

    open: Ints
    close: Ints
    date: Ints
    column: Ints

    def take(self, positions: Ints | Bools) -> Periods:
        """Keep some periods."""
        return Periods(*(field[positions] for field in self))

    def nearest(self, times: Ints) -> Ints:
        """Find the period that holds each time, or else lies nearest to it."""
        return np.searchsorted((self.close[:-1] + self.open[1:]) // 2, times)


@dataclass(frozen=True)
class Timetable:
    """The grid points of a trading day: the times at which returns end.

    A *stretch* is a part of the day between breaks. Durations are microseconds. Times of day are
    microseconds from midnight at the exchange, and may pass 24 hours.

    Attributes
    ----------
    clock
        Converts between the stamps and the exchange's wall time.
    aware
        Whether the stamps carry a zone.
    step
        The time between grid points.
    stretches
        The times of the first and last price of each stretch. In a continuous market the first
        price is the last one of the day before.
    continuous
        Whether one day runs into the next, with no night.
    spacing
        The spacing of the rows, which may be finer than `step`; None for ticks.
    former_breaks
        Breaks that only some years had, each as the column of the row after it and the number of
        intervals since the row before.
    calendar
        The name of an exchange's calendar, or the opening hours themselves.
    stamped
        Which end of its bar a row's stamp marks.
    short_bars
        For each stretch, how much later than its first grid point it opens, and how much earlier
        than its last it closes, as when hourly bars begin at 09:30. Empty if none does.
    night_stretches
        How many of the first stretches form a night session, traded on the weekday before: Friday's
        night belongs to Monday.
    friday_overrun
        How long a continuous market trades on after its usual day has ended on Friday.
    """

    clock: Clock
    aware: bool
    step: int
    stretches: Stretches
    continuous: bool
    spacing: Spacing | None
    former_breaks: tuple[tuple[int, int], ...] = ()
    calendar: str | Calendar | None = None
    stamped: Stamped = "end"
    short_bars: tuple[tuple[int, int], ...] = ()
    night_stretches: int = 0
    friday_overrun: int = 0

    def __post_init__(self) -> None:
        if self.continuous and DAY_US % self.step:
            raise InputError(
                f"This market trades round the clock, and bars of {duration_text(self.step)} do "
                "not divide a day. Choose a size that does, as in interval='30min'."
            )
        if self.slots < 2:
            raise InputError(
                f"Bars of {duration_text(self.step)} leave fewer than two returns a day. Use "
                "finer bars, ideally of 5 minutes, or a longer session=."
            )

    @property
    def sampled(self) -> bool:
        """Whether rows are finer than the grid."""
        return self.spacing is None or self.spacing.step != self.step

    @property
    def row_step(self) -> int:
        """The time between rows if they are bars, which may be under `step`; for ticks, `step`."""
        return self.step if self.spacing is None else self.spacing.step

    @property
    def sampled_to_ends(self) -> bool:
        """Whether rows are sampled, and each grid point takes the last row at or before it."""
        return self.sampled and self.stamped == "end"

    @property
    def reach(self) -> int:
        """How long after a grid point a row may come and still belong to it, for start stamps."""
        return self.step - 1 if self.sampled and self.stamped == "start" else 0

    @property
    def longest_link(self) -> int:
        """The longest gap across the start of a 24-hour day that is not a closure."""
        return self.step + max(HOUR_US, self.step) if self.continuous else 0

    @property
    def date_shift(self) -> int:
        """The days from the date on which a session opens to the date that names it."""
        start, end = self.stretches[0][0], self.stretches[-1][1]
        return (end - (end - start) // _SPILL_PARTS) // DAY_US

    @cached_property
    def columns(self) -> Ints:
        """The column of each stretch's first return, then the number of slots."""
        return np.cumsum(
            [0, *(-((start - end) // self.step) for start, end in self.stretches)], dtype=np.int64
        )

    @property
    def slots(self) -> int:
        """The number of returns in an ordinary day."""
        return int(self.columns[-1])

    @cached_property
    def slot_times(self) -> Ints:
        """Wall times at which returns end, rising through the day."""
        ends = [
            np.arange(start, end, self.step, dtype=np.int64) + self.step
            for start, end in self.stretches
        ]
        for times, (_, early) in zip(ends, self.short_bars, strict=False):
            times[-1] -= early
        return np.concatenate(ends)

    @property
    def session(self) -> Stretches:
        """The times of the first and last row of each stretch."""
        first = self.step if self.continuous and not self.sampled_to_ends else 0
        short = self.short_bars or [(first, 0)] * len(self.stretches)
        pairs = zip(self.stretches, short, strict=True)
        return tuple((start + late, end - early) for (start, end), (late, early) in pairs)

    @property
    def hours_text(self) -> str:
        """The session as a message words it."""
        return ", ".join(f"{time_text(start)} to {time_text(end)}" for start, end in self.session)

    def opening_hours(self, times: Ints) -> Calendar | None:
        """Load the calendar for some sorted stamps."""
        return None if self.calendar is None else load_calendar(self.calendar, times)[0]

    def periods(self, times: Ints) -> Periods:
        """Lay the stretches over the dates around some sorted stamps.

        Only opens and closes are converted between zones, which is far cheaper than every stamp.
        """
        low, high = times[[0, -1]] // DAY_US
        around = np.arange(-_DATE_MARGIN_DAYS, _DATE_MARGIN_DAYS + 1, dtype=np.int64)
        # Take every date in the range, unless a stray stamp years away would make that wasteful.
        if high - low < 2 * len(times):
            dates = np.arange(low + around[0], high + around[-1] + 1, dtype=np.int64)
        else:
            dates = np.unique(np.unique(times // DAY_US)[:, None] + around)
        shape = np.array(self.stretches, dtype=np.int64)
        starts = self.clock.from_wall(dates * DAY_US + shape[0, 0])
        opens, closes = (starts[:, None] + (side - shape[0, 0]) for side in shape.T)
        # Where the clocks change within a day, it still closes at its usual wall time.
        uneven = np.flatnonzero(np.diff(starts) != DAY_US)
        closes[uneven, -1] = self.clock.from_wall(dates[uneven] * DAY_US + shape[-1, 1])
        labels = np.repeat(dates + self.date_shift, len(shape))
        columns = np.tile(self.columns[:-1], len(dates))
        return self._around_weekends(Periods(opens.ravel(), closes.ravel(), labels, columns))

    def _around_weekends(self, periods: Periods) -> Periods:
        """Give what is traded after Friday's close to Friday or to Monday, not to a Saturday."""
        if self.friday_overrun:
            days = weekday(periods.date)
            periods.close[days == FRIDAY] += self.friday_overrun
            return periods.take(days != SATURDAY)
        if self.night_stretches:
            days, night = weekday(periods.date), periods.column < self.columns[self.night_stretches]
            # Keep the night stretches of Tuesday to Saturday, and the day stretches of Monday to
            # Friday. Saturday's night stretches are Friday night's trading, which counts to Monday.
            periods.date[days == SATURDAY] += 2
            return periods.take(np.where(night, (days - 1) % 7, days) <= FRIDAY)
        return periods
