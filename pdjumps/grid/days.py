"""The trading day of every row, from the index alone."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pdjumps.errors import InputError
from pdjumps.grid.clock import Clock
from pdjumps.grid.inference import arrange
from pdjumps.grid.micros import DAY, MINUTE
from pdjumps.grid.options import Settings
from pdjumps.grid.spacing import find_spacing
from pdjumps.grid.stamps import read_stamps
from pdjumps.kernels.sample import Ints


def day_numbers(index: pd.Index[Any]) -> Ints:
    """Count each row's trading day from 0. A row outside the session joins the nearest."""
    stamps = read_stamps(index)
    if len(stamps.times) < max(len(index), 1):
        raise InputError("Some rows have no time stamp. Drop them: data[data.index.notna()].")
    times = np.unique(stamps.times)
    dates = Clock(stamps.zone).to_wall(times) // DAY
    if np.unique(dates, return_counts=True)[1].max() <= 3:
        # Too few rows a day to show a session, as in daily features.
        edges = times[:-1][np.diff(dates) > 0]
    else:
        settings = Settings(interval=None if find_spacing(times) else 5 * MINUTE)
        legs = arrange(times, None, stamps.zone, settings).layout.schedule.legs(times)
        ends = np.flatnonzero(np.diff(legs.date))
        edges = (legs.close[ends] + legs.open[ends + 1]) // 2
    numbers = np.empty(len(index), np.int64)
    numbers[slice(None) if stamps.order is None else stamps.order] = np.searchsorted(
        edges, stamps.times
    )
    return numbers
