"""Which stamps stand at which grid points: bars as they fall, finer rows by sampling."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdjumps.grid.micros import ranges
from pdjumps.grid.schedule import Legs, Schedule
from pdjumps.grid.spacing import Bars
from pdjumps.kernels.sample import Ints


class Runs(NamedTuple):
    """Runs of consecutive stamps at consecutive grid points.

    Each starts at stamp `first`, which stands `point` intervals after the open of `leg`.
    """

    first: Ints
    length: Ints
    leg: Ints
    point: Ints


def place_bars(bars: Bars, legs: Legs, cuts: Ints) -> Runs:
    """Split the bars' runs at the legs' edges and at `cuts`, and keep those on the grid."""
    is_start = np.zeros(len(bars.times) + 1, bool)
    for positions in (bars.starts, legs.first, legs.stop, cuts):
        is_start[positions] = True
    first = np.flatnonzero(is_start[:-1])
    length = np.diff(first, append=len(bars.times))
    leg = np.searchsorted(legs.first, first, "right") - 1
    point, off_grid = np.divmod(bars.times[first] - legs.open[leg], bars.step)
    placed = (leg >= 0) & (first < legs.stop[leg]) & (off_grid == 0)
    return Runs(first[placed], length[placed], leg[placed], point[placed])


def sample_rows(times: Ints, legs: Legs, schedule: Schedule) -> Runs:
    """Give each grid point the last row of its interval. An interval with none stays empty."""
    step = schedule.step
    points = 1 - (legs.open - legs.close) // step
    leg = np.repeat(np.arange(len(points)), points)
    point = ranges(np.zeros(len(points), np.int64), points)
    last = np.searchsorted(times, legs.open[leg] + point * step, "right")
    last = np.clip(last, legs.first[leg], legs.stop[leg]) - 1
    filled = (last >= legs.first[leg]) & (np.diff(last, prepend=-1) != 0)

    # The first trade after a closure stands in for the price at the start of its interval.
    earliest = np.flatnonzero(filled)[np.diff(leg[filled], prepend=-1) != 0]
    reopens = times[legs.first] - times[legs.first - 1] > schedule.longest_link
    reopens[0] = True
    opens = reopens & (point[earliest] > 0) & (last[earliest] > legs.first)
    last[earliest[opens] - 1] = legs.first[opens]
    filled[earliest[opens] - 1] = True
    return Runs(last[filled], np.ones(filled.sum(), np.int64), leg[filled], point[filled])
