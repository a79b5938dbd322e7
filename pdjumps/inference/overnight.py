"""For returns as input: whether the first row after a night or a break holds that whole gap.

`np.log(prices).diff()` keeps the overnight return, and a `diff()` within each day leaves it out.
The two are told apart by where `diff()` left its NaN, or where that NaN was dropped or made zero.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdjumps.clock.micros import DAY_US, mode
from pdjumps.errors import Notice, first_few
from pdjumps.inference.infer_timetable import QUARTER_HOUR_US, infer_timetable
from pdjumps.inference.settings import MarketSettings
from pdjumps.inference.spacing import find_spacing
from pdjumps.kernels.sample import NO_CELLS, Ints
from pdjumps.layout.corrections import RowsAfterGaps, nan_rows, rows_after_gaps
from pdjumps.layout.timetable import Timetable
from pdjumps.layout.values import Values

# The size of the days' first returns may settle the matter only over this many nights (the default
# warm-up), and only at this multiple of the size that would earn a warning.
_FIRST_NIGHTS, _BEYOND_DOUBT = 20, 2
# A 24-hour market keeps its first rows if this share of its weeks have every bar. One with under
# this share of weekends among its closures trades all week, and its closures are absent rows.
_WHOLE_WEEKS = 0.1
# A day's first return is compared with this many returns that follow it.
_FOLLOWING_BARS = 2
# Leaving out the largest fifth of days keeps a jump or two from deciding.
_KEPT_SHARE = 0.8
# First returns seem to hold the night if they are larger than a busy open explains:
#     mean |first| > (1.7 + 2.5 / √days) * mean |following|
_BUSY_OPEN, _SAMPLING_ERROR = 1.7, 2.5


class ClosureConvention(NamedTuple):
    """How a Series of returns treats nights and breaks.

    Attributes
    ----------
    as_prices
        The timetable that the stamps would have if the values were prices; None for ticks.
    overnight
        Whether each day's first return spans the night.
    breaks_left_out
        Whether, with no overnight return, the returns across breaks are left out too.
    notices
        Any doubt about `overnight`.
    """

    as_prices: Timetable | None
    overnight: bool
    breaks_left_out: bool
    notices: list[Notice]


def infer_overnight(values: Values, settings: MarketSettings) -> ClosureConvention:
    """Decide which returns after a closure span it."""
    stamps = values.stamps
    if settings.as_ticks or find_spacing(stamps.times) is None:
        return ClosureConvention(None, True, False, [])
    timetable = infer_timetable(
        stamps, MarketSettings(tz=settings.tz, shared_clock=settings.shared_clock)
    )[0]
    gaps = rows_after_gaps(values, timetable, timetable.step)
    overnight = settings.overnight
    if overnight is None:
        overnight = _overnight_from_layout(values, gaps, timetable)
    notices = _gap_notice(values, gaps) if overnight is None else []
    breaks_left_out = not overnight and _breaks_left_out(values, gaps, timetable.step)
    return ClosureConvention(timetable, bool(overnight), breaks_left_out, notices)


def _overnight_from_layout(
    values: Values, gaps: RowsAfterGaps, timetable: Timetable
) -> bool | None:
    """Tell from the traces of `diff()` whether first returns span the night; None if unclear."""
    nights, step = np.flatnonzero(gaps.after_night)[1:], timetable.step
    if not len(nights):
        return None
    one_back, two_back = (nan_rows(values, gaps.time[nights] - n * step, step) >= 0 for n in (1, 2))
    if np.mean(one_back & ~two_back) > 0.5:
        return False  # diff() within each day leaves one NaN at its start.
    # Hours change over the years, so the first day is compared with the days just after it.
    first_nights = nights[:_FIRST_NIGHTS]
    opening = mode(gaps.point[first_nights])
    if gaps.point[0] == opening + 1:
        return True  # dropna() took the first day's first row, and no other.
    if np.mean(one_back) > 0.5:
        return False  # diff() after resample() has no value across the NaN of the night.
    if values.stamps.times[0] > values.all_stamps.times[0] or values.by_row[gaps.row[0]] == 0:
        return True  # One diff() over the whole Series leaves one NaN, which may be filled.
    if timetable.continuous and _has_whole_weeks(gaps.length[nights], step):
        return True  # The week has a row for every bar, so none was left out for the weekend.
    if gaps.point[0] > opening + 1:
        # The file starts mid-session, which hides the traces above. Two signs remain: days whose
        # first row is on a quarter hour, and so at the open itself, and very large first returns.
        on_quarter = step < QUARTER_HOUR_US and mode(gaps.time[nights] % QUARTER_HOUR_US) == 0
        if on_quarter or len(_large_gaps(values, gaps, _FIRST_NIGHTS, _BEYOND_DOUBT)):
            return True
    return None


def _has_whole_weeks(closures: Ints, step: int) -> bool:
    """Tell whether a 24-hour market has every bar of the week, but for eras of shorter hours."""
    weekends = closures[closures > DAY_US]
    if len(weekends) < _WHOLE_WEEKS * len(closures):
        return True
    return bool(np.mean(weekends % DAY_US == step) >= _WHOLE_WEEKS)


def _breaks_left_out(values: Values, gaps: RowsAfterGaps, step: int) -> bool:
    """Tell whether the first row after a break holds one bar's return, and not the break's.

    It does if it is stamped like the day's first row: 13:05 after lunch, where days begin at 09:35.
    """
    opens, resumptions = gaps.time[gaps.after_night], gaps.time[gaps.after_break]
    if step >= QUARTER_HOUR_US or np.mean(nan_rows(values, opens - step, step) >= 0) >= 0.5:
        return False
    return bool(len(resumptions)) and mode(resumptions % QUARTER_HOUR_US) == mode(
        opens % QUARTER_HOUR_US
    )


def _large_gaps(
    values: Values, gaps: RowsAfterGaps, count: int | None = None, margin: float = 1
) -> Ints:
    """Find the days' first rows, if their returns are too large for an open; else no rows.

    The first `count` nights are tried together, then only the weekends among them, and then only
    those that end late, as in an era of shorter hours.
    """
    nights = np.flatnonzero(gaps.after_night)[1:][:count]
    late = nights[gaps.point[nights] > 1]
    late = late if len(late) >= _FIRST_NIGHTS else NO_CELLS
    for chosen in (nights, nights[gaps.length[nights] > DAY_US], late):
        first = np.searchsorted(values.stamps.times, gaps.time[chosen])
        first = first[first + _FOLLOWING_BARS < len(values.by_time)]
        if len(first) < 2:
            continue
        size = np.abs(values.by_time[first[:, None] + np.arange(_FOLLOWING_BARS + 1)])
        typical = np.sort(size, axis=0)[: int(np.ceil(len(first) * _KEPT_SHARE))].mean(axis=0)
        limit = _BUSY_OPEN + _SAMPLING_ERROR / np.sqrt(len(first))
        if chosen is not nights:
            # Such an open is busier than others, and there are few to go by.
            limit *= 2
        if typical[0] > margin * limit * typical[1:].mean():
            return values.stamps.rows_at(first)
    return NO_CELLS


def _gap_notice(values: Values, gaps: RowsAfterGaps) -> list[Notice]:
    labels = values.index[_large_gaps(values, gaps)]
    if not len(labels):
        return []
    message = (
        f"Each day's first return ({first_few(labels)}) is much larger than the "
        "next ones, as if it held the overnight gap, but it is being tested like any other. "
        "If it does, as after np.log(prices).diff(), add overnight=True; if not, overnight=False."
    )
    return [Notice("overnight", message)]
