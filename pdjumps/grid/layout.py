"""The map between rows and the day × slot grid. It depends on the index, not on the prices."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdjumps.grid.hours import SHORTEST_BREAK
from pdjumps.grid.micros import ranges
from pdjumps.grid.placing import Runs
from pdjumps.grid.schedule import Legs, Schedule
from pdjumps.kernels.sample import Bools, Floats, Ints, Sample

_RECURRENCES = 10


class Layout:
    """Where each return sits, and which row it ends at.

    An *observation* is a row that stands at a grid point. It ends a return unless it is an
    *opener*: the first after a night, a break or a cut.

    Parameters
    ----------
    source
        The row of each time-ordered stamp that `runs` counts; −1 for a stamp with no row.
        None if they are the rows themselves.
    count
        How many such stamps there are.
    cuts, closures
        Stamps that must be openers, and times that no return may cross.
    """

    def __init__(
        self,
        schedule: Schedule,
        legs: Legs,
        runs: Runs,
        source: Ints | None,
        count: int,
        cuts: Ints,
        closures: Ints,
    ) -> None:
        self.schedule, self.runs, self.source = schedule, runs, source
        self.observations = int(runs.length.sum())
        self.used = None if self.observations == count else ranges(runs.first, runs.length)
        step, slots = schedule.step, len(schedule.slot_times)

        self.run_time = legs.open[runs.leg] + runs.point * step
        column = legs.column[runs.leg] + runs.point - 1
        before = np.roll(self.run_time + (runs.length - 1) * step, 1)
        gap = self.run_time - before
        self.run_gap: Ints = gap
        linked = (runs.leg == np.roll(runs.leg, 1)) | (gap <= schedule.longest_link)
        self._is_cut = np.isin(runs.first, cuts)
        linked &= (runs.point > 0) & ~self._is_cut
        linked[:1] = False
        date = legs.date[runs.leg]
        long = np.flatnonzero(linked & (gap > step))
        crosses = np.searchsorted(closures, before[long]) != np.searchsorted(
            closures, self.run_time[long] - step // 2
        )
        linked[long[crosses | _recurring(column[long], gap[long], date[long], step)]] = False
        long = long[linked[long]]

        # A day with no return, such as a stray stamp's, takes no row of the grid.
        returns = runs.length - ~linked
        new_date = np.diff(date, prepend=date[:1] - 1) != 0
        has_returns = np.add.reduceat(returns, np.flatnonzero(new_date)) > 0
        self.run_day: Ints = (np.cumsum(has_returns) - has_returns)[np.cumsum(new_date) - 1]
        self.run_has_day: Bools = has_returns[np.cumsum(new_date) - 1]
        self.dates: Ints = date[new_date][has_returns]
        self.width = max(slots, int((column + runs.length).max(initial=0)))
        self.linked: Bools = linked
        self.run_column: Ints = column
        self.run_start: Ints = np.cumsum(runs.length) - runs.length
        self.run_cell: Ints = self.run_day * self.width + column

        self._holding = np.flatnonzero(returns)
        self._first_cell = (self.run_cell + ~linked)[self._holding]
        gap_start = np.concatenate([[0], self._first_cell + returns[self._holding]])
        gap_stop = np.concatenate([self._first_cell, [len(self.dates) * self.width]])
        self.empty = ranges(gap_start, gap_stop - gap_start)
        self.long_cells, self.long_spans = self.run_cell[long], gap[long] // step
        self.is_block = (
            not len(self.empty)
            and self.observations == len(self.dates) * (self.width + 1)
            and bool((column[~linked] == -1).all())
            and np.count_nonzero(~linked) == len(self.dates)
        )

    @property
    def openers(self) -> Ints:
        """The observations that end no return."""
        return self.run_start[~self.linked]

    @property
    def cuts(self) -> Ints:
        """The openers that were put before a return, and have no value of their own."""
        return self.run_start[self._is_cut]

    def ends_return(self) -> Bools:
        """Mark the observations that end a return."""
        mask = np.ones(self.observations, bool)
        mask[self.openers] = False
        return mask

    @cached_property
    def _taken(self) -> Ints | None:
        if self.source is None or self.used is None:
            return self.used if self.source is None else self.source
        return self.source[self.used]

    def rows(self, observations: Ints | None = None) -> Ints:
        """Find the rows of some observations, or of all."""
        if observations is None:
            observations = np.arange(self.observations)
        return observations if self._taken is None else self._taken[observations]

    def _locate(self, cells: Ints) -> tuple[Ints, Ints]:
        run = self._holding[np.searchsorted(self._first_cell, cells, "right") - 1]
        return run, cells - self.run_cell[run]

    def rows_of(self, cells: Ints) -> Ints:
        """Find the row at which each cell's return ends."""
        run, offset = self._locate(cells)
        return self.rows(self.run_start[run] + offset)

    def times_of(self, cells: Ints) -> Ints:
        """Find the grid point at which each cell's return ends, on the stamps' timeline."""
        run, offset = self._locate(cells)
        return self.run_time[run] + offset * self.schedule.step

    def coordinates(self) -> tuple[Ints, Ints]:
        """Find each observation's day and column; a day's opening price is in column −1."""
        return np.repeat(self.run_day, self.runs.length), ranges(self.run_column, self.runs.length)

    def observation_days(self) -> Floats:
        """Find each observation's row of the grid; NaN on a day that has none."""
        return np.repeat(np.where(self.run_has_day, self.run_day, np.nan), self.runs.length)

    def from_levels(self, values: Floats, take_log: bool) -> Floats:
        """Difference prices or log prices onto the grid."""
        levels = values if self._taken is None else values[self._taken]
        if take_log:
            levels = np.log(levels, out=None if levels is values else levels)
        if self.is_block:
            return np.diff(levels.reshape(len(self.dates), -1))
        return self._fill(np.diff(levels)[self.ends_return()[1:]])

    def from_returns(self, values: Floats) -> Floats:
        """Put returns on the grid, adding those of rows passed over to the next."""
        if self.source is not None:
            values = np.where(self.source >= 0, np.nan_to_num(values[self.source]), 0)
        if self.used is not None:
            starts = np.concatenate([[0], self.used[:-1] + 1])
            values = np.add.reduceat(values[: self.used[-1] + 1], starts)
        return self._fill(values[self.ends_return()])

    def _fill(self, series: Floats) -> Floats:
        observed = np.ones(len(self.dates) * self.width, bool)
        observed[self.empty] = False
        table = np.zeros(len(observed))
        table[observed] = series
        return table.reshape(-1, self.width)

    def sample(self, returns: Floats, days_per_year: float) -> Sample:
        """Hand a table of returns to the kernels."""
        columns = self.schedule.columns
        return Sample(
            returns=returns,
            slots=int(columns[-1]),
            days_per_year=days_per_year,
            empty=self.empty,
            long_cells=self.long_cells,
            long_spans=self.long_spans,
            after_break=columns[1:-1],
        )

    def to_rows(self, series: NDArray[Any], length: int) -> Floats:
        """Spread a value for each return over the rows, with NaN on the others."""
        values = np.full(length, np.nan)
        ends = self.ends_return()
        values[ends if self._taken is None else self._taken[ends]] = series
        return values


def _recurring(column: Ints, gap: Ints, date: Ints, step: int) -> Bools:
    """Mark gaps that come back at the same hours day after day: the breaks of some era."""
    recurs = np.zeros(len(gap), bool)
    wide = np.flatnonzero(gap - step >= SHORTEST_BREAK)
    order = wide[np.lexsort((date[wide], gap[wide], column[wide]))]
    if len(order) < _RECURRENCES:
        return recurs
    shape = np.cumsum(
        (np.diff(column[order], prepend=-2) != 0) | (np.diff(gap[order], prepend=0) != 0)
    )
    lag = _RECURRENCES - 1
    # Ten trading days take up to 16 calendar days, with two weekends and a holiday.
    dense = (shape[lag:] == shape[:-lag]) & (date[order[lag:]] - date[order[:-lag]] < 16)
    recurs[order] = np.isin(shape, shape[lag:][dense])
    return recurs
