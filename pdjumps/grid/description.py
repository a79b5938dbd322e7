"""The public account of what was inferred."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pdjumps.grid.micros import duration_text
from pdjumps.grid.options import Kind
from pdjumps.grid.report import Report


@dataclass(frozen=True, eq=False, repr=False)
class Grid(Report):
    """How a Series was read: its days, its slots, and the rows that end no return.

    Attributes
    ----------
    interval : pandas.Timedelta
        The bar size.
    days : pandas.DatetimeIndex
        The trading days that have a return.
    slots : pandas.Index of datetime.time
        The times at which a day's returns end, in trading order, on the clock of `tz`.
    session : tuple of (datetime.time, datetime.time)
        The first and last price of each stretch between breaks.
    continuous : bool
        Whether one day runs into the next, so that the return between them is tested.
    tz : str or None
        The clock of `slots` and `session`. An inferred zone stands for all those that
        change their clocks on the same dates. None: naive stamps, taken as they are.
    days_per_year : float
        The annualisation.
    kind : str
        ``"prices"``, ``"log_prices"`` or ``"returns"``.
    overnight : bool or None
        For returns, whether each day's first one was taken to span the close.
    n_returns : int
        Rows at which a return ends.
    untested : pandas.Series
        The other rows, counted by reason.

    Examples
    --------
    >>> import pdjumps
    >>> grid = pdjumps.simulate(30, seed=1)["price"].jumps.grid()
    >>> len(grid.days), len(grid.slots), grid.slots[0]
    (30, 77, datetime.time(9, 35))
    """

    interval: pd.Timedelta
    days: pd.DatetimeIndex
    slots: pd.Index[Any]
    session: tuple[tuple[dt.time, dt.time], ...]
    continuous: bool
    tz: str | None
    days_per_year: float
    kind: Kind
    overnight: bool | None
    n_returns: int
    untested: pd.Series[int]

    def _title(self) -> str:
        return f"Grid: {len(self.days):,} days of {len(self.slots):,} slots"

    def _facts(self) -> list[tuple[str, str]]:
        def clock(time: dt.time) -> str:
            return time.isoformat("auto" if time.second else "minutes")

        hours = ", ".join(f"{clock(start)} to {clock(end)}" for start, end in self.session)
        night = {None: "", True: ", each day's first spanning the close", False: ", intraday only"}
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.untested.items())
        interval = duration_text(self.interval // pd.Timedelta(microseconds=1))
        return [
            ("input", self.kind.replace("_", " ") + night[self.overnight]),
            (
                "days",
                f"{len(self.days):,}, {self.days[0]:%Y-%m-%d} to {self.days[-1]:%Y-%m-%d}, "
                f"{self.days_per_year:g} a year",
            ),
            ("session", hours + (", round the clock" if self.continuous else "")),
            ("clock", self.tz or "as stamped"),
            ("slots", f"{len(self.slots):,} of {interval}"),
            ("returns", f"{self.n_returns:,}"),
            ("untested rows", reasons or "none"),
        ]
