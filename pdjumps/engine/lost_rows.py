"""Warns of *lost* rows: rows that have a price but play no part in any test.

Rows that the caller left out with `session=`, `calendar=` or `interval=` are not lost. Neither are
repeated stamps, filled closures, or the first price after a closure.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdjumps.clock.micros import DAY_US, duration_text, ranges
from pdjumps.engine.data_warnings import session_text
from pdjumps.errors import InputError, Notice, first_few
from pdjumps.inference.hours import SHORTEST_BREAK_US
from pdjumps.inference.infer_grid import read
from pdjumps.inference.settings import MarketSettings
from pdjumps.kernels.sample import Bools, Floats, Ints
from pdjumps.layout.reading import Reading
from pdjumps.layout.timetable import Periods, Stretches

# Losing over this share of the rows is worth a warning, whatever they hold.
_LARGE_SHARE = 0.05
# An untested date counts as a whole day if it has this many rows. With fewer they are strays,
# unless this many untested dates directly follow another.
_FEWEST_IN_A_DAY = 3
# A time of day recurs daily if it is lost on half of the days, and on at least this many.
_FEWEST_RECURRENCES = 3
# A clear jump is this many times the day's mean absolute return: about ten standard deviations.
_JUMP_MEAN_MOVES = 12
# A price that is under half or over twice the tested prices on both sides of it is a misprint.
_MISPRINT_LOG_MOVE = np.log(2)
# A closing print comes within this many bars of the close.
_CLOSING_BARS = 3
# Inference needs about this many trading days after a clock change to recognise it.
_RECENT_DAYS = 5


class _LostRows(NamedTuple):
    """The lost rows. Every field has one entry for each.

    Attributes
    ----------
    positions
        The row's position among the placement's stamps.
    periods
        The period that holds the row, or lies nearest to it.
    outside
        Whether the row is outside the session, rather than between its bars or alone on its day.
    """

    positions: Ints
    periods: Periods
    outside: Bools

    def take(self, kept: Bools) -> _LostRows:
        return _LostRows(self.positions[kept], self.periods.take(kept), self.outside[kept])


def lost_rows(reading: Reading, settings: MarketSettings) -> list[Notice]:
    """Warn when the lost rows hold something that matters, and say how to get them tested."""
    notices, lost = _without_stamps(reading), _find_lost(reading, settings.session)
    if lost is None:
        return notices
    stamps = reading.placement.stamps
    whole_days = _whole_days(reading, lost)
    newest = lost.positions == len(stamps.times) - 1
    # With interval=, a row between two bars is passed over on request, and its move is not lost.
    unasked = lost.outside | ("interval" not in reading.bare_grid.chosen)
    misprints, jumps = _misprints_and_jumps(reading, lost)
    is_large_share = unasked.sum() > _LARGE_SHARE * len(stamps.times)
    reasons = {
        "whole days": whole_days,
        f"{unasked.sum() / len(stamps.times):.0%} of the input": unasked & is_large_share,
        "times that recur daily": unasked & _recurring(reading, lost),
        "a move as large as a jump": unasked & jumps & ~misprints,
        "the newest row": newest & ~misprints & ~_closing_prints(reading, lost),
    }
    held = {what: marked for what, marked in reasons.items() if marked.any()}
    if not held:
        return notices
    first = lost.take(next(iter(held.values())))
    message = (
        f"{len(lost.positions):,} row(s) are not tested, including {' and '.join(held)}: "
        f"{first_few(reading.index[stamps.rows_at(first.positions)])}. "
        f"{_remedy(reading, first, settings)}"
    )
    return [*notices, Notice("lost", message)]


def _without_stamps(reading: Reading) -> list[Notice]:
    """Warn of rows with a price but no stamp, if they fill a day or a large share of the input."""
    count = len(reading.index) - len(reading.stamps.times)
    if count < min(reading.sample.slots, max(_FEWEST_IN_A_DAY, _LARGE_SHARE * len(reading.index))):
        return []
    unstamped = np.ones(len(reading.index), bool)
    unstamped[reading.stamps.rows] = False
    rows = np.flatnonzero(unstamped & ~np.isnan(reading.values.by_row))
    message = (
        f"{len(rows):,} rows have a price but no usable time stamp, and are not tested: those at "
        f"positions {first_few(rows)}. Read the file with pdjumps.read_prices(path), or drop them "
        "with data[data.index.notna()]."
    )
    return [Notice("unstamped", message)] if len(rows) else []


def _find_lost(reading: Reading, session: Stretches | None) -> _LostRows | None:
    """Find the lost rows, given the hours that the caller asked for; None if there are none."""
    placement, timetable = reading.placement, reading.timetable
    runs, stamps = placement.runs, placement.stamps
    # A lone run is on the grid, but on a day with no return.
    lone = np.flatnonzero(
        placement.dates[np.minimum(placement.run_days, len(reading.days) - 1)] != runs.date
    )
    # The newest day, or the oldest, may simply be cut off after one price.
    lone = lone[(lone > 0) & (lone < len(runs.first) - 1) & (not reading.bare_grid.filled)]
    if placement.accounted == len(stamps.times) and not len(lone):
        return None

    # Start from every row that session= and calendar= did not exclude. Then clear the rows in
    # sampled intervals and the observations, except the lone ones.
    in_session, lost = np.zeros((2, len(stamps.times)), bool)
    in_session[placement.in_session.positions()] = True
    if session is not None or "session" not in reading.bare_grid.chosen:
        while_open = placement.in_session.among
        lost[slice(None) if while_open is None else while_open] = True
    if session is not None:
        # The grid may be narrower than the hours asked for, as when early bars keep other minutes.
        wall = timetable.clock.to_wall(stamps.times)
        lost &= np.any([(wall - start) % DAY_US <= end - start for start, end in session], axis=0)
    lost[in_session] = not timetable.sampled
    lost[ranges(runs.first, runs.length)] = False
    lost[runs.first[lone]] = True
    positions = np.flatnonzero(lost if stamps.added is None else lost & ~stamps.added)
    if not len(positions):
        return None
    periods = timetable.periods(stamps.times[positions])
    nearest = periods.take(periods.nearest(stamps.times[positions]))
    return _LostRows(positions, nearest, ~in_session[positions])


def _whole_days(reading: Reading, lost: _LostRows) -> Bools:
    """Mark the lost rows that make up a whole untested day."""
    dates = lost.periods.date
    absent = ~np.isin(dates, reading.placement.dates)
    distinct, counts = np.unique(dates[absent], return_counts=True)
    in_a_row = np.count_nonzero(np.diff(distinct) == 1) >= _FEWEST_IN_A_DAY
    return np.isin(dates, distinct[(counts >= _FEWEST_IN_A_DAY) | in_a_row])


def _recurring(reading: Reading, lost: _LostRows) -> Bools:
    """Mark the lost rows whose time of day, to the bar, is lost on most days."""
    times = reading.timetable.clock.to_wall(reading.placement.stamps.times[lost.positions])
    bar = reading.timetable.row_step
    days_with = np.unique(times // bar) * bar % DAY_US
    distinct, counts = np.unique(days_with, return_counts=True)
    often = counts >= max(_FEWEST_RECURRENCES, len(reading.days) / 2)
    return np.isin(times // bar * bar % DAY_US, distinct[often])


def _closing_prints(reading: Reading, lost: _LostRows) -> Bools:
    """Mark the lost rows that are the first after a close, and come soon after it."""
    times = reading.placement.stamps.times
    late = times[lost.positions] - lost.periods.close
    follows_close = times[lost.positions - 1] <= lost.periods.close
    closing: Bools = follows_close & (late > 0) & (late <= _CLOSING_BARS * reading.timetable.step)
    return closing


def _misprints_and_jumps(reading: Reading, lost: _LostRows) -> tuple[Bools, Bools]:
    """Mark the misprints, and the rows that moved by a jump since the row before."""
    stamps, runs, sample = reading.placement.stamps, reading.placement.runs, reading.sample
    kind, previous = reading.bare_grid.kind, np.maximum(lost.positions - 1, 0)

    def change_from(positions: Ints) -> Floats:
        value, other = (
            reading.values.by_row[stamps.rows_at(p)] for p in (lost.positions, positions)
        )
        if kind == "returns":
            return np.abs(value)
        change: Floats = np.log(value / other) if kind == "prices" else value - other
        return np.abs(change)

    # A misprint is far from both the last tested row before it and the first one after it.
    following = np.searchsorted(runs.first, lost.positions, "right")
    run_before, run_after = np.maximum(following - 1, 0), np.minimum(following, len(runs.first) - 1)
    tested = (runs.first + runs.length - 1)[run_before], runs.first[run_after]
    wild = [(change_from(side) > _MISPRINT_LOG_MOVE) | (side == lost.positions) for side in tested]
    misprints = wild[0] & wild[1] & (kind != "levels")

    # A jump has |move| > _JUMP_MEAN_MOVES * the day's mean move * √(bars since the row before).
    day = np.minimum(np.searchsorted(reading.placement.dates, lost.periods.date), sample.days - 1)
    days, which = np.unique(day, return_inverse=True)
    size = np.abs(sample.returns[days])
    mean_move = (size.sum(axis=1) / np.maximum(np.count_nonzero(size, axis=1), 1))[which]
    bars = (stamps.times[lost.positions] - stamps.times[previous]) / reading.timetable.step
    large = change_from(previous) > _JUMP_MEAN_MOVES * mean_move * np.sqrt(np.maximum(bars, 1))
    # The move after a night is the overnight gap, and the move after a misprint only undoes it.
    sound = (bars < sample.slots) & (mean_move > 0) & ~np.isin(previous, lost.positions[misprints])
    return misprints, large & sound


def _stand_alone(reading: Reading, lost: _LostRows) -> bool:
    """Tell whether each lost row has a pause on both sides, and they come on most days."""
    gaps = np.diff(reading.placement.stamps.times)
    is_pause = np.concatenate([[True], gaps >= reading.timetable.step + SHORTEST_BREAK_US, [True]])
    alone = is_pause[lost.positions] & is_pause[lost.positions + 1]
    return bool(alone.all()) and len(alone) >= len(reading.days) / 2


def _clock_change(reading: Reading, lost: _LostRows) -> str:
    """Suggest tz= if only the newest days lose rows, as they would just after a clock change."""
    dates = reading.placement.dates
    is_recent = len(dates) > 2 * _RECENT_DAYS and lost.periods.date.min() >= dates[-_RECENT_DAYS]
    if is_recent and reading.bare_grid.tz in (None, "UTC"):
        return " If the clocks have just changed, give the exchange's zone as tz= instead."
    return ""


def _wider_hours(reading: Reading, lost: _LostRows) -> tuple[int, int]:
    """Widen the session, in whole bars, to take in the lost rows."""
    timetable, times = reading.timetable, reading.placement.stamps.times[lost.positions]
    (first, _), (_, last) = timetable.session[0], timetable.session[-1]
    # A row in the first half of the night extends the close, and a row in the second half brings
    # the open forward.
    wall = timetable.clock.to_wall(times[lost.outside]) - first
    margin = (DAY_US - last + first) // 2
    offsets = (wall + margin) % DAY_US - margin
    bar = timetable.row_step
    earliest, latest = int(offsets.min()) // bar, -(-int(offsets.max()) // bar)
    opens = first + min(earliest * bar, 0)
    return opens, min(max(first + latest * bar, last), opens + DAY_US)


def _would_test(
    reading: Reading, lost: _LostRows, settings: MarketSettings, hours: tuple[int, int]
) -> bool:
    """Try some hours as session=, and tell whether the grid then takes in the lost rows."""
    grid, start = reading.bare_grid, hours[0] % DAY_US
    session = ((start, start + hours[1] - hours[0]),)
    if settings.grid is not None:
        interval = grid.timetable.step if grid.timetable.sampled else None
        settings = MarketSettings(kind=grid.kind, interval=interval, stamped=grid.timetable.stamped)
    # The values are corrected already, and the clock is known.
    values = replace(reading.values, all_stamps=reading.values.stamps)
    try:
        trial = read(values, replace(settings, session=session, shared_clock=grid.timetable.clock))
    except InputError:
        return False
    still = _find_lost(trial, ((0, DAY_US),))
    if still is None:
        return True
    promised = reading.placement.stamps.rows_at(lost.positions[lost.outside])
    missed = np.isin(promised, trial.placement.stamps.rows_at(still.positions))
    return bool(missed.mean() <= _LARGE_SHARE)


def _remedy(reading: Reading, lost: _LostRows, settings: MarketSettings) -> str:
    """Word the fix for where most lost rows lie: outside the hours, between bars, or alone."""
    timetable, times = reading.timetable, reading.placement.stamps.times[lost.positions]
    bar, phase = duration_text(timetable.step), timetable.stretches[0][0] % timetable.step
    offset = f", offset='{duration_text(phase)}'" if phase else ""
    resample = f"data.resample('{bar}', closed='right', label='right'{offset}).last()"
    between = (times - lost.periods.open) % timetable.step != 0
    if lost.outside.mean() < 0.5:
        if between.mean() >= 0.5:
            return (
                f"They lie between the {bar} bars that the rest keep to. Put them on those bars "
                f"with {resample}."
            )
        return (
            f"Their days have no two prices in a row, so they are not {bar} bars. Leave them out "
            "with data[data.groupby(data.index.date).transform('size') > 1]."
        )

    hours, usual = _wider_hours(reading, lost), session_text(reading, *timetable.session)
    ending = _clock_change(reading, lost)
    if settings.grid is not None:
        ending += " The hours are those of grid=, so make it anew with that keyword."
    if _stand_alone(reading, lost):
        return (
            "Each stands alone between two closures, so it ends no return. If their stamps are "
            f"wrong, mend them. To leave them out, add {usual}."
        )
    is_wider = hours != (timetable.session[0][0], timetable.session[-1][1])
    if is_wider and _would_test(reading, lost, settings, hours):
        return (
            "They lie outside the hours that most days keep. To test them, add "
            f"{session_text(reading, hours)}; to leave them out, {usual}.{ending}"
        )
    if is_wider and between.any() and not timetable.sampled:
        return (
            f"They are out of step with the {bar} bars that the rest keep to. To test them, pass "
            f"{resample} with {session_text(reading, hours)}; to leave them out, {usual}.{ending}"
        )
    return (
        "They lie in a break, or at a time when the market is usually closed. To leave them out, "
        f"add {usual}.{ending}"
    )
