"""When the exchange was really open, from `exchange_calendars` or a schedule frame."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdjumps.errors import InputError, import_extra
from pdjumps.grid.clock import Clock, named_zones
from pdjumps.grid.micros import DAY, circular_mean, probes, ranges
from pdjumps.kernels.sample import Ints


@dataclass(frozen=True)
class Calendar:
    """Sorted open periods, both ends included: in UTC if `aware`, else in wall time."""

    opens: Ints
    closes: Ints
    aware: bool
    zone: dt.tzinfo | None
    day_length: float

    def midday(self) -> int:
        """Find the wall time around which the exchange trades."""
        middle = Clock(self.zone if self.aware else None).to_wall((self.opens + self.closes) // 2)
        return int(circular_mean(middle, DAY)[0]) % DAY

    def on(self, clock: Clock) -> tuple[Ints, Ints]:
        """Write the opens and closes as the stamps would show them."""
        convert = clock.from_utc if self.aware else clock.from_wall
        return convert(self.opens), convert(self.closes)

    def inside(self, times: Ints, clock: Clock) -> Ints:
        """Find the positions of the sorted stamps that fall in an open period."""
        opens, closes = self.on(clock)
        first, stop = np.searchsorted(times, opens), np.searchsorted(times, closes, "right")
        first[1:] = np.maximum(first[1:], stop[:-1])
        return ranges(first, np.maximum(stop - first, 0))

    def desk_of(self, times: Ints) -> dt.tzinfo:
        """Find the zone in which naive stamps fit a UTC schedule."""
        some = times[probes(len(times))]
        fits = {zone: len(self.inside(some, Clock(zone, zone))) for zone in named_zones()}
        best = max(fits, key=fits.__getitem__)
        if fits[best] < 0.95 * len(some):
            raise InputError(
                "The stamps are naive and the calendar is in UTC, so they cannot be matched. "
                "Name the exchange's zone, as in tz='America/New_York'."
            )
        return best


def load_calendar(calendar: Any, times: Ints) -> Calendar:
    """Load the schedule that covers some sorted stamps."""
    if isinstance(calendar, pd.DataFrame):
        return _from_frame(calendar, None)
    if not isinstance(calendar, str):
        raise InputError(
            "calendar= takes an exchange_calendars name such as 'XNYS', or a DataFrame with "
            f"'open' and 'close' columns (a calendar's .schedule), not {type(calendar).__name__}."
        )
    calendars = import_extra("exchange_calendars", "exchange_calendars", "calendars")
    if calendar not in calendars.get_calendar_names():
        names = ", ".join(calendars.get_calendar_names(include_aliases=False))
        raise InputError(f"Unknown calendar {calendar!r}. Use one of: {names}.")
    # Without start= only the last 20 years are covered. Whole years let its cache serve again.
    first, last = pd.to_datetime(times[[0, -1]] + [-7 * DAY, 7 * DAY], unit="us").year
    start, end = pd.Timestamp(first, 1, 1), pd.Timestamp(last, 12, 31)
    try:
        exchange = calendars.get_calendar(calendar, start=start, end=end)
    except ValueError:
        known = calendars.get_calendar(calendar)
        start, end = max(start, known.bound_min() or start), min(end, known.bound_max() or end)
        if start >= end:
            raise InputError(
                f"Calendar {calendar!r} does not cover these dates. Leave calendar= out, or pass "
                "a DataFrame with 'open' and 'close' columns."
            ) from None
        exchange = calendars.get_calendar(calendar, start=start, end=end)
    return _from_frame(exchange.schedule, exchange.tz)


def _from_frame(schedule: pd.DataFrame, zone: dt.tzinfo | None) -> Calendar:
    schedule = schedule.rename(columns=lambda name: str(name).lower().removeprefix("market_"))
    names = ["open", "close", "break_start", "break_end"]
    edges = {
        name: pd.DatetimeIndex(schedule[name].dropna())
        for name in names
        if name in schedule and schedule[name].dtype.kind == "M"
    }
    problem = InputError(
        "A calendar frame needs a row a day with time stamps in 'open' and 'close', and "
        f"perhaps in 'break_start' and 'break_end'. Its columns are {list(schedule.columns)}."
    )
    if "open" not in edges or len(edges.get("close", ())) != len(edges["open"]):
        raise problem

    def gather(*names: str) -> Ints:
        parts = [edges[name].to_numpy("M8[us]") for name in names if name in edges]
        return np.sort(np.concatenate(parts).view(np.int64))

    opens, closes = gather("open", "break_end"), gather("close", "break_start")
    if not len(opens) or len(opens) != len(closes) or (closes < opens).any():
        raise problem
    own = edges["open"].tz
    zone = zone or (None if str(own) == "UTC" else own)
    day_length = float(np.median(gather("close") - gather("open")))
    return Calendar(opens, closes, own is not None, zone, day_length)
