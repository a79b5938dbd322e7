"""One asset's returns on the grid, with the means to label what is computed from them."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pdjumps.errors import InputError, Notice, first_few
from pdjumps.grid.description import Grid
from pdjumps.grid.inference import Arrangement
from pdjumps.grid.layout import Layout
from pdjumps.grid.micros import DAY, as_time
from pdjumps.grid.options import Kind, parse_duration
from pdjumps.grid.stamps import Stamps
from pdjumps.kernels.sample import Floats, Ints, Sample

# Days come in the unit that this version of pandas gives to dates.
DAY_DTYPE = str(pd.DatetimeIndex(["2000-01-01"]).dtype)


@dataclass(frozen=True)
class Reading:
    """What the kernels need (`sample`), and the way back to the caller's labels."""

    index: pd.Index[Any]
    name: Hashable
    stamps: Stamps
    arranged: Arrangement
    sample: Sample
    kind: Kind
    overnight: bool | None
    notices: list[Notice]

    @property
    def layout(self) -> Layout:
        """The map between rows and cells."""
        return self.arranged.layout

    @cached_property
    def days(self) -> pd.DatetimeIndex:
        """The label of each row of the grid."""
        return pd.DatetimeIndex(self.layout.dates.astype("M8[D]").astype(DAY_DTYPE), name="day")

    @cached_property
    def slots(self) -> pd.Index[Any]:
        """The time of day at which each slot ends."""
        times = [as_time(time) for time in self.layout.schedule.slot_times.tolist()]
        return pd.Index(times, dtype=object, name="time")

    @property
    def offsets(self) -> pd.TimedeltaIndex:
        """The time from a day's label to the end of each column; negative the evening before."""
        schedule = self.layout.schedule
        times = schedule.slot_times - schedule.date_shift * DAY
        extra = times[-1] + schedule.step * np.arange(1, self.sample.width - len(times) + 1)
        return pd.TimedeltaIndex(np.append(times, extra).astype("m8[us]"), name="time")

    @cached_property
    def grid(self) -> Grid:
        """The public account of what was inferred."""
        layout, schedule = self.layout, self.layout.schedule
        returns = self.sample.returns.size - len(self.sample.empty)
        untested = {
            "opens a day or follows a break": int((layout.rows(layout.openers) >= 0).sum()),
            "missing stamp": len(self.index) - len(self.stamps.times),
            **self.arranged.left_out,
        }
        untested["missing value"] = max(0, len(self.index) - returns - sum(untested.values()))
        counts = pd.Series(untested, name="rows", dtype="int64").rename_axis("reason")
        first = schedule.step if schedule.continuous and not schedule.sampled else 0
        return Grid(
            interval=pd.Timedelta(microseconds=schedule.step),
            days=self.days,
            slots=self.slots,
            session=tuple((as_time(a + first), as_time(b)) for a, b in schedule.segments),
            continuous=schedule.continuous,
            tz=None if schedule.clock.zone is None else str(schedule.clock.zone),
            days_per_year=self.sample.days_per_year,
            kind=self.kind,
            overnight=self.overnight,
            n_returns=returns,
            untested=counts[counts > 0],
        )

    def on_rows(self, table: Floats) -> Floats:
        """Move a day × slot table to the rows; NaN where no return ends."""
        return self.layout.to_rows(self.sample.series(table), len(self.index))

    def row_series(self, table: Floats, name: Hashable) -> pd.Series[float]:
        """Label a day × slot table with the original index."""
        return pd.Series(self.on_rows(table), self.index, name=name, copy=False)

    def observations_on_rows(self, table: Floats) -> Floats:
        """Move columns × observations to columns × rows; NaN on the rows left out."""
        if self.layout.source is None and self.layout.used is None:
            return table
        rows = self.layout.rows()
        spread = np.full((len(table), len(self.index)), np.nan)
        spread[:, rows[rows >= 0]] = table[:, rows >= 0]
        return spread

    def labels_of(self, cells: Ints) -> pd.Index[Any]:
        """Find the caller's label of the row at which each cell's return ends."""
        labels: pd.Index[Any] = self.index[self.layout.rows_of(cells)]
        return labels

    def stamps_of(self, cells: Ints) -> pd.DatetimeIndex:
        """Find the grid point at which each cell's return ends, in the index's own zone."""
        stamps = pd.DatetimeIndex(self.layout.times_of(cells).view("M8[us]"))
        zone = self.stamps.zone
        return stamps if zone is None else stamps.tz_localize("UTC").tz_convert(zone)

    def total_so_far(self, cells: Ints, amounts: Floats) -> Floats:
        """Sum, for every row, the amounts of the cells that end at or before it."""
        order = np.arange(len(self.index)) if self.stamps.order is None else self.stamps.order
        steps = np.zeros(len(self.index))
        steps[self.layout.rows_of(cells)] = amounts
        times = self.stamps.times
        if self.layout.schedule.spacing is None:
            last_equal = np.arange(len(times))
        else:
            last_equal = np.searchsorted(times, times, "right") - 1
        total = np.zeros(len(self.index))
        total[order] = np.cumsum(steps[order])[last_equal]
        return total

    def day_number(self, day: Any) -> int:
        """Find a date's row of the grid."""
        try:
            stamp = pd.Timestamp(day).tz_localize(None).normalize()
        except (TypeError, ValueError):
            stamp = None
        if stamp not in self.days:
            raise InputError(
                f"day={day!r} is not a trading day of this sample. Use one of grid.days: "
                f"{first_few(self.days.date)}."
            )
        return int(self.days.searchsorted(stamp))

    def bars_in(self, name: str, duration: Any) -> int:
        """Count the intervals in a span of trading time, in which "1D" is one session."""
        days, rest = divmod(parse_duration(name, duration), DAY)
        return days * self.sample.slots - (-rest // self.layout.schedule.step)
