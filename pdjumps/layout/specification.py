"""The `Grid`: all that a call needs to know about a market, as one frozen value."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import MISSING, asdict, dataclass, field, fields
from importlib import import_module
from typing import Any, Literal, NamedTuple, TypeAlias, get_type_hints

import numpy as np
import pandas as pd

from pdjumps.clock.calendar import Calendar
from pdjumps.clock.micros import DAY_US, WEEK_US, as_time, duration_text
from pdjumps.clock.zones import Clock, parse_zone
from pdjumps.display import Report
from pdjumps.errors import check_number, reading_stored
from pdjumps.kernels.sample import Ints
from pdjumps.layout.stored import FORMAT_VERSION, require, typed, with_defaults
from pdjumps.layout.timetable import Timetable

Kind: TypeAlias = Literal["prices", "log_prices", "returns", "levels"]

# A stored grid with more slots a day than this is damaged: one day's factors would fill 800 MB.
_MOST_SLOTS = 100_000_000
# Days come in the unit that this version of pandas gives to dates.
DAY_DTYPE = str(pd.DatetimeIndex(["2000-01-01"]).dtype)

# The keys of `Grid.untested`, as the printout words them.
_IN_WORDS = {
    "opens a day or follows a break": "with no return, as the first price after a night or break",
    "follows a roll": "with no return, as the first price after a roll to a new symbol",
    "missing stamp": "with no time stamp",
    "repeated stamp": "replaced by a later row with the same stamp",
    "off the grid": "between the usual bars",
    "inside a sampled interval": "passed over in sampling",
    "filled closure": "that repeat a price while the market is closed",
    "missing value": "with no value",
}


def day_labels(dates: Ints | Sequence[int]) -> pd.DatetimeIndex:
    """Index trading days, given in days since 1970."""
    return pd.DatetimeIndex(
        np.asarray(dates, np.int64).astype("M8[D]").astype(DAY_DTYPE), name="day"
    )


class Coverage(NamedTuple):
    """What one Series held.

    Attributes
    ----------
    days
        The trading days with a return.
    n_returns
        The number of rows at which a return ends.
    untested
        The number of other rows, by reason.
    """

    days: pd.DatetimeIndex
    n_returns: int
    untested: Mapping[str, int]


@dataclass(frozen=True, repr=False)
class Grid(Report):
    """How to read a market's rows: its clocks, session, bar size and kind of value.

    Get one from `pdjumps.grid` or ``result.grid``, and pass it to any call as ``grid=``. Nothing
    is then inferred, so no later row, stamp or value changes an earlier feature.

    `days`, `n_returns` and `untested` describe the Series that was read. They are no part of
    the value: equality ignores them, and they are empty after `from_dict`.

    Attributes
    ----------
    kind : str
        ``"prices"``, ``"log_prices"``, ``"returns"`` or ``"levels"``.
    overnight : bool or None
        For returns, whether each day's first one spans the close.
    days_per_year : float
        The annualisation.

    Examples
    --------
    >>> import pdjumps
    >>> prices = pdjumps.simulate(30, seed=1)["price"]
    >>> grid = prices.jumps.grid()
    >>> len(grid.days), len(grid.slots), grid.slots[0]
    (30, 77, datetime.time(9, 35))
    >>> int(prices[:5].jumps.returns(grid=grid).count())
    4
    """

    timetable: Timetable
    kind: Kind
    days_per_year: float
    overnight: bool | None = None
    # For returns that leave out the night: whether the returns across breaks are left out too.
    breaks_left_out: bool = False
    # Whether closures are filled with repeats of the last price.
    filled: bool = False
    # Stamps from this time of day (microseconds from midnight) carry the next trading day's date.
    dated_ahead_from: int | None = None
    # Which of "session" and "interval" the caller gave. Rows that these exclude get no warning.
    chosen: tuple[str, ...] = ()
    # The times of day of opening bars that repeat the last close. They count as filled closures.
    stale_opens: tuple[int, ...] = ()
    coverage: Coverage | None = field(default=None, compare=False)

    @property
    def interval(self) -> pd.Timedelta:
        """The bar size."""
        return pd.Timedelta(microseconds=self.timetable.step)

    @property
    def slots(self) -> pd.Index[Any]:
        """The times at which a day's returns end, in trading order, on the clock of `tz`."""
        times = [as_time(time) for time in self.timetable.slot_times.tolist()]
        return pd.Index(times, dtype=object, name="time")

    @property
    def session(self) -> tuple[tuple[dt.time, dt.time], ...]:
        """The first and last price of each stretch between breaks. The first starts the day."""
        return tuple((as_time(start), as_time(end)) for start, end in self.timetable.session)

    @property
    def continuous(self) -> bool:
        """Whether one day runs into the next, so that the return between them is tested."""
        return self.timetable.continuous

    @property
    def stamped(self) -> str:
        """Whether a row's stamp marks the ``"end"`` or the ``"start"`` of its bar."""
        return self.timetable.stamped

    @property
    def tz(self) -> str | None:
        """The exchange's clock, on which `slots` and `session` are given; None if as stamped.

        An inferred zone may be any that changes its clocks on the same dates as the true one.
        """
        return self.timetable.clock.names[0]

    @property
    def stamps_tz(self) -> str | None:
        """The zone in which naive stamps are taken to be written, if `tz` is set."""
        if self.timetable.aware or self.tz is None:
            return None
        return self.timetable.clock.names[1] or "UTC"

    @property
    def days(self) -> pd.DatetimeIndex:
        """The trading days on which the Series had a return."""
        return day_labels([]) if self.coverage is None else self.coverage.days

    @property
    def n_returns(self) -> int:
        """The rows of the Series at which a return ended."""
        return 0 if self.coverage is None else self.coverage.n_returns

    @property
    def untested(self) -> pd.Series[int]:
        """The rows of the Series at which no return ended, counted by reason."""
        counts = {} if self.coverage is None else self.coverage.untested
        return pd.Series(counts, name="rows", dtype="int64").rename_axis("reason")

    def to_dict(self) -> dict[str, Any]:
        """Write the grid as plain values, which JSON can hold.

        Returns
        -------
        dict
            With a ``version``. Times and durations are in microseconds.

        Examples
        --------
        >>> import json, pdjumps
        >>> grid = pdjumps.simulate(30, seed=1)["price"].jumps.grid()
        >>> pdjumps.Grid.from_dict(json.loads(json.dumps(grid.to_dict()))) == grid
        True
        """
        timetable = self.timetable
        stored = {name: getattr(timetable, name) for name in _TIME_FIELDS}
        stored |= {name: getattr(self, name) for name in _VALUE_FIELDS}
        stored["clock"] = dict(zip(("exchange", "stamps"), timetable.clock.names, strict=True))
        stored["spacing"] = timetable.spacing and timetable.spacing._asdict()
        if isinstance(timetable.calendar, Calendar):
            stored["calendar"] = asdict(timetable.calendar)
        plain: dict[str, Any] = _nested({"version": FORMAT_VERSION, **stored}, list)
        return plain

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Grid:
        """Read what `to_dict` wrote, in this release or an earlier one.

        Parameters
        ----------
        stored : dict

        Returns
        -------
        Grid

        Examples
        --------
        >>> import pdjumps
        >>> stored = pdjumps.simulate(30, seed=1)["price"].jumps.grid().to_dict()
        >>> pdjumps.Grid.from_dict(stored).interval
        Timedelta('0 days 00:05:00')
        """
        with reading_stored("Grid", stored, FORMAT_VERSION) as version:
            defaults = {f.name: f.default for f in (*fields(Timetable), *fields(Grid))}
            defaults = {name: value for name, value in defaults.items() if value is not MISSING}
            stored = with_defaults(stored, defaults, version)
            names = [name for name in (*_TIME_FIELDS, *_VALUE_FIELDS) if name != "clock"]
            parts = {name: typed(stored[name], _TYPES[name], name) for name in names}
            zones = [typed(stored["clock"][n], str | None, "clock") for n in ("exchange", "stamps")]
            # Equal names give one object, which tells a `Clock` that it has nothing to convert.
            parsed = {name: parse_zone(name) for name in zones if name is not None}
            parts["clock"] = Clock(*map(parsed.get, zones))
            _check_ranges(parts)
            timetable = Timetable(**{name: parts[name] for name in _TIME_FIELDS})
            return cls(timetable, **{name: parts[name] for name in _VALUE_FIELDS})

    def __getstate__(self) -> dict[str, Any]:
        # Plain values, so that a pickle does not depend on the classes inside a Grid.
        coverage = self.coverage and {
            "days": self.coverage.days.to_numpy("M8[D]").view("i8").tolist(),
            "n_returns": int(self.coverage.n_returns),
            "untested": _nested(self.coverage.untested, list),
        }
        return self.to_dict() | {"coverage": coverage}

    def __setstate__(self, stored: Mapping[str, Any]) -> None:
        if "version" not in stored:
            # Release 0.2 pickled the fields as they were.
            vars(self).update(stored)
            return
        vars(self).update(vars(Grid.from_dict(stored)))
        with reading_stored("Grid", stored, FORMAT_VERSION):
            if (counts := stored["coverage"]) is not None:
                vars(self)["coverage"] = Coverage(
                    day_labels(typed(counts["days"], tuple[int, ...], "days")),
                    typed(counts["n_returns"], int, "n_returns"),
                    {why: typed(n, int, why) for why, n in counts["untested"].items()},
                )

    def _title(self) -> str:
        days = "days" if self.coverage is None else f"{len(self.days):,} days"
        return f"Grid: {days} of {self.timetable.slots:,} slots"

    def _facts(self, also_untested: Mapping[str, int] | None = None) -> list[tuple[str, str]]:
        hours = self.timetable.hours_text
        night = {None: "", True: ", each day's first spanning the close", False: ", intraday only"}
        days, clock = f"{self.days_per_year:g} a year", self.tz or "as stamped"
        if len(self.days):
            days = (
                f"{len(self.days):,}, {self.days[0]:%Y-%m-%d} to {self.days[-1]:%Y-%m-%d}, {days}"
            )
        if self.stamps_tz not in (None, self.tz):
            clock += f", with the stamps read as {self.stamps_tz}"
        facts = [
            ("input", self.kind.replace("_", " ") + night[self.overnight]),
            ("days", days),
            ("session", hours + (", round the clock" if self.continuous else "")),
            ("clock", clock),
            ("slots", f"{self.timetable.slots:,} of {duration_text(self.timetable.step)}"),
        ]
        if self.coverage is None:
            return facts
        counts = {**self.coverage.untested, **(also_untested or {})}
        reasons = "; ".join(f"{n:,} {_IN_WORDS.get(why, why)}" for why, n in counts.items() if n)
        return [*facts, ("returns", f"{self.n_returns:,}"), ("untested rows", reasons or "none")]


# These names are the keys of the stored format: renaming a field needs a migration.
_TIME_FIELDS = [each.name for each in fields(Timetable)]
_VALUE_FIELDS = [each.name for each in fields(Grid) if each.name not in ("timetable", "coverage")]
# Grid names the package as its module, so its annotations are looked up here explicitly.
_TYPES = get_type_hints(Timetable) | get_type_hints(Grid, globals())


def _check_ranges(parts: Mapping[str, Any]) -> None:
    """Refuse stored fields of a grid that have the right types, but describe no market."""
    step, stretches, spacing = parts["step"], parts["stretches"], parts["spacing"]
    check_number("days_per_year", parts["days_per_year"])
    edges = [edge for stretch in stretches for edge in stretch]
    require(edges and all(start <= end for start, end in stretches), "stretches")
    require(sorted(stretches) == list(stretches) and abs(edges[0]) <= 2 * DAY_US, "stretches")
    length = max(edges) - edges[0]
    require(0 < step <= DAY_US and length // step <= _MOST_SLOTS, "step")
    # The last interval may reach past the day's end.
    require(length == DAY_US if parts["continuous"] else length <= DAY_US + 2 * step, "stretches")
    if spacing is not None:
        require(0 < spacing.step <= step and 0 < spacing.unit <= DAY_US, "spacing")
        require(abs(spacing.phase) <= spacing.unit, "spacing")
    breaks, short = parts["former_breaks"], parts["short_bars"]
    require(all(0 <= n * step <= 2 * DAY_US for pair in breaks for n in pair), "former_breaks")
    require(len(short) in (0, len(stretches)), "short_bars")
    require(all(0 <= cut <= step for pair in short for cut in pair), "short_bars")
    require(0 <= parts["night_stretches"] <= len(stretches), "night_stretches")
    for name in ("friday_overrun", "dated_ahead_from"):
        require(0 <= (parts[name] or 0) <= DAY_US, name)
    require(all(0 <= time < DAY_US for time in parts["stale_opens"]), "stale_opens")
    calendar = parts["calendar"]
    if isinstance(calendar, Calendar):
        opens, closes = np.array([calendar.opens, calendar.closes], np.int64)
        are_sorted = (np.diff([opens, closes]) >= 0).all() and (opens <= closes).all()
        require(len(opens) and are_sorted and 0 <= calendar.day_length <= WEEK_US, "calendar")
    elif calendar is not None:
        # A grid can be looked at without the package that knows the calendars.
        with suppress(ImportError):
            names = import_module("exchange_calendars").get_calendar_names()
            require(calendar in names, "calendar")


def _nested(value: Any, sequence: Callable[[Any], Any]) -> Any:
    """Rebuild nested values with one kind of sequence, and numpy's numbers as Python's."""
    if isinstance(value, Mapping):
        return {key: _nested(item, sequence) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return sequence(_nested(item, sequence) for item in value)
    return value.item() if hasattr(value, "item") else value
