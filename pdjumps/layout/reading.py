"""One asset's returns on a grid, with the means to label what is computed from them."""

from __future__ import annotations

import numbers
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdjumps.clock.micros import DAY_US, parse_duration
from pdjumps.clock.stamps import Stamps, as_index
from pdjumps.errors import InputError, Notice, check_count
from pdjumps.kernels.sample import Bools, Floats, Ints, Sample
from pdjumps.layout.clocked_times import Origin, clocked
from pdjumps.layout.corrections import corrected, with_starts
from pdjumps.layout.place_stamps import place
from pdjumps.layout.placement import Placement
from pdjumps.layout.specification import Coverage, Grid, Kind, day_labels
from pdjumps.layout.timetable import Timetable
from pdjumps.layout.values import Values


def apply_grid(values: Values, grid: Grid) -> Reading:
    """Put an asset's returns on a grid."""
    check_stamps(values.stamps.zone is not None, grid.timetable)
    check_positive(values, grid.kind)
    values = corrected(values, grid)
    if not len(values.by_time):
        raise no_returns()
    placement = place(stamps_to_place(values, grid), grid.timetable)
    if values.symbols is not None:
        placement = placement.cut_at_rolls(values.symbols)
    if not len(placement.dates):
        raise no_returns()
    returns = placement.table(values.by_row, grid.kind)
    if not (returns[0].any() or returns.any()):
        raise InputError("The price is constant within every day. Check the column.")
    return Reading(values, grid, placement, placement.sample(returns, grid.days_per_year), [])


def stamps_to_place(values: Values, grid: Grid) -> Stamps:
    """Give the stamps of the prices; for returns, with a stamp added where each run starts."""
    if grid.kind != "returns":
        return values.stamps
    return with_starts(values, grid.timetable, bool(grid.overnight), grid.breaks_left_out)


def check_stamps(aware: bool, timetable: Timetable) -> None:
    """Refuse stamps with a zone for a grid made from stamps without one, and the reverse."""
    if aware and not timetable.aware:
        raise InputError(
            "These stamps have a zone, and those that the grid was made from had none. Write them "
            "as those were written, with data.tz_localize(None) after any data.tz_convert(...)."
        )
    if timetable.aware and not aware:
        raise InputError(
            "These stamps have no zone, and those that the grid was made from had one. Say which "
            f"they are in, as in data.tz_localize({timetable.clock.names[0]!r})."
        )


def check_positive(values: Values, kind: Kind) -> None:
    """Refuse prices that have no logarithm."""
    if kind == "prices" and values.lowest <= 0:
        fix = (
            "Blank bad prices with data.where(data > 0). If the prices can be negative, as "
            "those of power or back-adjusted futures can, add kind='levels' to take differences. "
            "If the values are not prices, add kind='returns' or kind='log_prices'."
        )
        raise values.refusal(np.flatnonzero(values.by_row <= 0), "zero or negative price(s)", fix)


def no_returns() -> InputError:
    """Word the error for a timetable that places nothing."""
    return InputError(
        "No day has two prices in its session, so there is no intraday return. Check that the "
        "index holds times of day, and any grid=, session=, tz= or calendar=."
    )


@dataclass(frozen=True)
class Reading:
    """One asset on a grid: what the kernels need, and the way back to the caller's labels.

    Attributes
    ----------
    values
        The asset's values, with a vendor's changes undone.
    bare_grid
        The grid as given or inferred. `grid` adds this Series' counts of days and rows.
    placement
        The map between rows and cells.
    sample
        The returns as a (days, columns) table, for the kernels.
    notices
        Doubts about the data. Any step may append one; the public call turns them into warnings.
    """

    values: Values
    bare_grid: Grid
    placement: Placement
    sample: Sample
    notices: list[Notice]

    @property
    def index(self) -> pd.Index[Any]:
        """The caller's index."""
        return self.values.index

    @property
    def answer_index(self) -> pd.Index[Any]:
        """The index for an answer with a value on every row. A table's need not hold stamps."""
        return self.values.answer_index

    @property
    def name(self) -> Hashable:
        """The asset's name."""
        return self.values.name

    @property
    def stamps(self) -> Stamps:
        """The stamps of all rows."""
        return self.values.all_stamps

    @property
    def timetable(self) -> Timetable:
        """The grid's timetable."""
        return self.bare_grid.timetable

    @cached_property
    def days(self) -> pd.DatetimeIndex:
        """The label of each row of the table."""
        return day_labels(self.placement.dates)

    @cached_property
    def slots(self) -> pd.Index[Any]:
        """The time of day at which each slot ends."""
        return self.bare_grid.slots

    @cached_property
    def clocked_slots(self) -> pd.Index[Any]:
        """The slots as labels of factors, which remember the clock that they are on."""
        return clocked(self.slots, Origin(self.timetable, int(self.placement.runs.time[-1])))

    @property
    def offsets(self) -> pd.TimedeltaIndex:
        """The time from a day's label to the end of each column; negative the evening before."""
        timetable = self.timetable
        times = timetable.slot_times - timetable.date_shift * DAY_US
        extra = times[-1] + timetable.step * np.arange(
            1, self.sample.width - len(times) + 1, dtype=np.int64
        )
        return pd.TimedeltaIndex(np.append(times, extra).astype("m8[us]"), name="time")

    @cached_property
    def grid(self) -> Grid:
        """The grid, with an account of every row of this Series."""
        placement = self.placement
        returns = self.sample.returns.size - len(self.sample.empty)
        in_session = placement.in_session
        passed_over = "inside a sampled interval" if self.timetable.sampled else "off the grid"
        openings = int((placement.rows(placement.openings) >= 0).sum())
        untested = {
            "opens a day or follows a break": openings - len(placement.rolls),
            "follows a roll": len(placement.rolls),
            "missing stamp": len(self.index) - len(self.stamps.times),
            "repeated stamp": len(placement.repeats[0]),
            "outside the session": len(placement.stamps.times) - in_session.size,
            passed_over: in_session.size - placement.observations,
        }
        if self.bare_grid.filled or self.bare_grid.stale_opens:
            valued = np.count_nonzero(~np.isnan(self.values.by_row[self.stamps.rows]))
            untested["filled closure"] = int(valued) - len(self.values.by_time)
        untested["missing value"] = len(self.index) - returns - sum(untested.values())
        counts = {reason: count for reason, count in untested.items() if count > 0}
        return replace(self.bare_grid, coverage=Coverage(self.days, returns, counts))

    def with_own_values(self) -> Reading:
        """Copy the values, which may share memory with the caller's Series."""
        return replace(self, values=replace(self.values, by_row=self.values.by_row.copy()))

    def on_rows(self, table: Floats) -> Floats:
        """Move a day × slot table to the rows; NaN where no return ends."""
        return self.placement.to_rows(self.sample.series(table), len(self.index))

    def on_rows_of(self, cells: Ints, values: NDArray[Any]) -> NDArray[Any]:
        """Put a value on the row at which each cell's return ends, and zeros on the other rows."""
        by_row = np.zeros(len(self.index), values.dtype)
        by_row[self.placement.rows_of(cells)] = values
        return by_row

    def marks_on_rows(self, cells: Ints) -> Bools:
        """Mark the row at which each cell's return ends."""
        return self.on_rows_of(cells, np.ones(len(cells), bool))

    def row_series(self, table: Floats, name: Hashable) -> pd.Series[float]:
        """Label a day × slot table with the original index."""
        return pd.Series(self.on_rows(table), self.answer_index, name=name, copy=False)

    def observations_on_rows(self, table: Floats) -> Floats:
        """Move columns × observations to columns × rows; NaN on the rows left out."""
        if self.placement.taken is None and table.shape[1] == len(self.index):
            return table
        rows = self.placement.rows()
        spread = np.full((len(table), len(self.index)), np.nan)
        spread[:, rows[rows >= 0]] = table[:, rows >= 0]
        return spread

    def labels_of(self, cells: Ints) -> pd.Index[Any]:
        """Find the caller's label of the row at which each cell's return ends."""
        labels: pd.Index[Any] = self.index[self.placement.rows_of(cells)]
        return labels

    def stamps_of(self, cells: Ints) -> pd.DatetimeIndex:
        """Find the grid point at which each cell's return ends, in the index's zone."""
        return as_index(self.placement.times_of(cells), self.stamps.zone)

    def with_flat_returns(self, cells: Ints) -> Floats:
        """Give each row its value in a path that stays flat across some cells' returns.

        Every row that such a return passes over is flattened too, so no part of it remains.
        """
        stamps, values, kind = self.placement.stamps, self.values.by_row, self.bare_grid.kind
        positions = self.placement.stamps_within(cells)
        rows = stamps.rows_at(positions)
        if kind == "returns":
            flat = values.copy()
            flat[rows[rows >= 0]] *= 0
            return flat
        levels = np.log(values) if kind == "prices" else values
        steps = np.zeros(len(values))
        steps[rows] = levels[rows] - levels[stamps.rows_at(positions - 1)]

        # Take out of each row the sum of all the flattened steps up to its time.
        times, order = self.stamps.times, self.stamps.all_rows()
        so_far = np.cumsum(steps[order])
        if self.timetable.spacing is not None:
            # Rows with one stamp all shift alike, though only the last of them was used.
            so_far = so_far[np.searchsorted(times, times, "right") - 1]
        removed = np.zeros(len(values))
        removed[order] = so_far
        return values * np.exp(-removed) if kind == "prices" else values - removed

    def bars_in(self, name: str, duration: Any, least: int = 1) -> int:
        """Read a count of bars, or a duration as bars of trading time, where "1D" is a session."""
        if isinstance(duration, numbers.Real) and not isinstance(duration, np.timedelta64):
            check_count(f"{name} (bars, or a duration such as '1h')", duration, least)
            return int(float(duration))
        days, rest = divmod(parse_duration(name, duration, may_be_zero=least == 0), DAY_US)
        return days * self.sample.slots - (-rest // self.timetable.step)
