"""For returns as input: whether a day's first row holds the night, and where prices opened."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdjumps.errors import Notice, first_few
from pdjumps.grid.layout import Layout
from pdjumps.grid.micros import DAY, MINUTE, mode
from pdjumps.grid.stamps import Stamps
from pdjumps.kernels.sample import Floats, Ints


class Openers(NamedTuple):
    """Stamps to add, at which a return starts, and the NaN row at each (−1 if none)."""

    times: Ints
    rows: Ints
    overnight: bool
    notices: list[Notice]


def find_openers(layout: Layout, stamps: Stamps, values: Floats, overnight: bool | None) -> Openers:
    """Decide which rows after a gap hold a return of one interval.

    `layout` places the rows as if they were prices. The decision rests on where the NaN,
    missing or zero first value is, never on sizes: those would let later data change it.
    """
    step, time = layout.schedule.step, layout.run_time
    order = np.arange(len(values)) if stamps.order is None else stamps.order

    def nan_row(back: int) -> Ints:
        wanted = time - back * step
        position = np.searchsorted(stamps.times, wanted + step // 2) - 1
        found = np.abs(stamps.times[position] - wanted) < step // 2
        return np.where(found & np.isnan(values[order[position]]), order[position], -1)

    rows = nan_row(1)
    after_nan = rows >= 0
    starts_with_nan = bool(np.isnan(values[order[0]]))
    new_day = ~layout.linked & (np.diff(layout.run_day, prepend=-1) != 0)
    later = np.flatnonzero(new_day)[1:]
    first_values = values[layout.rows(layout.run_start)]
    column = layout.run_column
    starts_late = bool(len(later)) and column[0] == mode(column[later]) + 1

    if overnight is None and len(later):
        if np.mean(after_nan[later] & (nan_row(2)[later] < 0)) > 0.5:
            overnight = False
        elif starts_late:
            overnight = True
        elif np.mean(after_nan[later]) > 0.5:
            overnight = False
        elif starts_with_nan or first_values[0] == 0:
            overnight = True
        elif layout.schedule.continuous and mode(layout.run_gap[later]) % DAY == step:
            # The week has a row for every bar, so none was left out for the weekend.
            overnight = True
    notices = _gap_notice(layout, values, later) if overnight is None else []

    opens = layout.linked & after_nan & (layout.run_gap > step)
    if not overnight:
        # The return across a break was left out too if a NaN marks it or, where none mark
        # the nights, if trading resumes as far past the quarter hour as it opens.
        usual = mode(time[new_day] % (15 * MINUTE))
        unmarked = step < 15 * MINUTE and np.mean(after_nan[new_day]) < 0.5
        resumes = after_nan | ((time % (15 * MINUTE) == usual) & unmarked)
        opens |= new_day | (~layout.linked & resumes)
    if overnight is not False:
        known_start = after_nan[0] or starts_late
        opens[0] = known_start or (overnight is None and first_values[0] != 0)
    start = time - step
    previous = np.searchsorted(stamps.times, time[0] - step // 2) - 1
    if overnight and not after_nan[0] and previous >= 0 and np.isnan(values[order[previous]]):
        # The first return spans the bars missing since the NaN that diff() left.
        opens[0], start[0], rows[0] = True, stamps.times[previous], order[previous]
    return Openers(start[opens], rows[opens], bool(overnight), notices)


def _gap_notice(layout: Layout, values: Floats, runs: Ints) -> list[Notice]:
    runs = runs[layout.runs.length[runs] >= 3]
    if len(runs) < 2:
        return []
    size = np.abs(values[layout.rows(layout.run_start[runs, None] + np.arange(3))])
    # Leaving out the largest fifth keeps a jump or two from deciding.
    typical = np.sort(size, axis=0)[: -(-len(runs) * 4 // 5)].mean(axis=0)
    if typical[0] <= (1.7 + 2.5 / np.sqrt(len(runs))) * typical[1:].mean():
        return []
    dates = layout.dates[np.minimum(layout.run_day[runs], len(layout.dates) - 1)]
    message = (
        f"Each day's first return ({first_few(dates.astype('M8[D]'))}) is much larger than the "
        "next ones, as if it held the overnight gap, but it is being tested like any other. "
        "If it does, as after np.log(prices).diff(), add overnight=True; if not, overnight=False."
    )
    return [Notice("overnight", message)]
