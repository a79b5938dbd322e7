"""Makes an asset's rows look like plain prices before they are placed, as the grid says.

A vendor's changes are undone: filled closures, stale opens, and night bars that are *dated ahead*,
which carry the date of the next trading day. Returns as input get a stamp where each starts. Only a
row after a gap needs one, and only if it holds one bar's return and not the whole gap's.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from pdjumps.clock.micros import DAY_US, signed_remainder
from pdjumps.clock.stamps import Stamps
from pdjumps.clock.zones import Clock
from pdjumps.kernels.sample import Bools, Ints
from pdjumps.layout.specification import Grid
from pdjumps.layout.timetable import Timetable
from pdjumps.layout.values import Values

_Times = TypeVar("_Times", int, Ints)

# A bar may come early by one part in this many of an interval, and still count for its grid point.
_EARLY_PARTS = 10


def corrected(values: Values, grid: Grid) -> Values:
    """Put night bars on their true dates, and drop the rows that fill closures."""
    if grid.dated_ahead_from is not None:
        values = redated(values, grid.dated_ahead_from, grid.timetable.clock)
    return without_fills(values, grid)


def without_fills(values: Values, grid: Grid) -> Values:
    """Drop the rows that fill closures, and the opening bars that only repeat the last close."""
    if grid.filled:
        values = values.where(~_fills(values, grid))
    if grid.stale_opens:
        times = values.stamps.times
        values = values.where(~at_stale_opens(times, grid.stale_opens, grid.timetable))
    return values


def at_stale_opens(times: Ints, opens: tuple[int, ...], timetable: Timetable) -> Bools:
    """Mark the stamps within half a bar of some times of day."""
    wall, bar = timetable.clock.to_wall(times), timetable.row_step
    near = [np.abs(signed_remainder(wall - time, DAY_US)) < bar // 2 for time in opens]
    marked: Bools = np.any(near, axis=0)
    return marked


def true_times(times: _Times, grid: Grid) -> _Times:
    """Give the times at which rows were traded, if some carry the next date."""
    if grid.dated_ahead_from is None:
        return times
    clock = grid.timetable.clock if grid.timetable.aware else Clock()
    moved = _traded_at(np.atleast_1d(np.asarray(times, np.int64)), grid.dated_ahead_from, clock)
    return int(moved[0]) if isinstance(times, int) else moved


def _traded_at(times: Ints, evening: int, clock: Clock) -> Ints:
    return np.where(clock.to_wall(times) % DAY_US >= evening, times - DAY_US, times)


def redated(values: Values, evening: int, clock: Clock) -> Values:
    """Move back by a day the rows stamped from `evening` (microseconds from midnight) onwards."""
    stamps = values.all_stamps
    times = _traded_at(stamps.times, evening, Clock() if stamps.zone is None else clock)
    order = np.argsort(times, kind="stable")
    stamps = Stamps(times[order], stamps.rows_at(order), stamps.zone)
    by_time = values.by_row[stamps.rows]
    return replace(values, by_time=by_time, all_stamps=stamps, stamps=stamps).where(
        ~np.isnan(by_time)
    )


def moves(values: Values, are_returns: bool) -> Bools:
    """Mark the rows, in time order, at which the price changed; the first counts as one."""
    changes = values.by_time[1:] if are_returns else np.diff(values.by_time)
    return np.append(True, changes != 0)


def _fills(values: Values, grid: Grid) -> Bools:
    """Mark the rows that repeat a price outside the session, or before their day's first move."""
    times, moved = values.stamps.times, moves(values, grid.kind == "returns")
    periods = grid.timetable.periods(times)
    period = periods.take(periods.nearest(times))
    last_move: Ints = np.maximum.accumulate(np.where(moved, np.arange(len(times)), 0))
    before_first_move = (period.date[last_move] != period.date) & (times != period.open)
    outside = (times < period.open) | (times > period.close + grid.timetable.reach)
    fills: Bools = ~moved & (before_first_move | outside)
    return fills


class RowsAfterGaps(NamedTuple):
    """The first row, and each row in the session that follows a gap. Every field is (gaps,).

    Attributes
    ----------
    time, row
        The row's stamp, in microseconds since 1970, and its place in the caller's index.
    point
        The bars since its period opened.
    length
        The microseconds since the stamp before. It means nothing for the first row.
    after_night, after_break
        Whether the gap is a night or a break; neither, for missing bars. The first row counts as
        after a night.
    """

    time: Ints
    row: Ints
    point: Ints
    length: Ints
    after_night: Bools
    after_break: Bools


def rows_after_gaps(values: Values, timetable: Timetable, step: int) -> RowsAfterGaps:
    """Find the gaps between rows that are `step` apart, and tell nights and breaks among them."""
    stamps = values.stamps.one_per_bar(timetable.spacing)[0]
    starts = stamps.bars(step).starts
    time, before = stamps.times[starts], stamps.times[starts - 1]
    periods = timetable.periods(stamps.times)
    period, period_before = periods.nearest(time), periods.nearest(before)
    closed = (period != period_before) & (time - before > timetable.longest_link)
    night = closed & (periods.date[period] != periods.date[period_before])
    night[0] = closed[0] = True
    point = (time - periods.open[period] + step // _EARLY_PARTS) // step
    gaps = RowsAfterGaps(time, stamps.rows_at(starts), point, time - before, night, closed & ~night)
    kept = (point >= 0) & (time <= periods.close[period] + timetable.reach)
    kept[0] = True
    return RowsAfterGaps._make(field[kept] for field in gaps)


def nan_rows(values: Values, times: Ints, step: int) -> Ints:
    """Find the row that holds NaN at each time, give or take half a bar; −1 if there is none."""
    stamps = values.all_stamps
    position = np.searchsorted(stamps.times, times + step // 2) - 1
    row = stamps.rows_at(position)
    found = np.abs(stamps.times[position] - times) < step // 2
    return np.where(found & np.isnan(values.by_row[row]), row % len(values.by_row), -1)


def with_starts(
    values: Values, timetable: Timetable, overnight: bool, breaks_left_out: bool
) -> Stamps:
    """Add the stamps at which returns start after a gap. Ticks' returns always span their gap."""
    if timetable.spacing is None:
        return values.stamps
    step = timetable.spacing.step
    gaps = rows_after_gaps(values, timetable, step)
    times = gaps.time - step
    rows = nan_rows(values, times, step)

    # Within a period, a NaN just before a row says that the row holds one bar's return.
    one_bar = (rows >= 0) & ~gaps.after_night & ~gaps.after_break
    if not overnight:
        one_bar |= gaps.after_night | (gaps.after_break & ((rows >= 0) | breaks_left_out))
    one_bar[0] = rows[0] >= 0 or _first_is_one_bar(values, gaps, timetable, overnight)
    if overnight and rows[0] < 0:
        # The first return starts at the NaN that diff() left, even with bars missing in between.
        position = np.searchsorted(values.all_stamps.times, gaps.time[:1] - step // 2) - 1
        if position[0] >= 0:
            one_bar[0], times[0] = True, values.all_stamps.times[position[0]]
            rows[0] = values.all_stamps.rows_at(position)[0]
    return _inserted(values.stamps, times[one_bar], rows[one_bar])


def _first_is_one_bar(
    values: Values, gaps: RowsAfterGaps, timetable: Timetable, overnight: bool
) -> bool:
    """Tell whether the first value, with no NaN just before it, is the return of one bar."""
    if overnight:
        # After dropna() the data begin one bar after the open.
        first_point = 1 if timetable.continuous and not timetable.sampled_to_ends else 0
        return bool(gaps.point[0] == first_point + 1)
    # A zero that begins a market with no nights is what fillna(0) made of the first NaN.
    return not timetable.continuous or bool(values.by_row[gaps.row[0]] != 0)


def _inserted(stamps: Stamps, times: Ints, rows: Ints) -> Stamps:
    """Insert stamps at `times` for `rows`, marked as `added`."""

    def insert() -> Stamps:
        at, count = np.searchsorted(stamps.times, times), len(stamps.times)
        return Stamps(
            np.insert(stamps.times, at, times),
            np.insert(stamps.all_rows(), at, rows),
            stamps.zone,
            np.insert(np.zeros(count, bool), at, True),
        )

    return stamps.remember((times.tobytes(), rows.tobytes()), insert)
