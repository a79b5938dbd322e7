"""Runs the variance forecast on a grid: reads its keywords, and lays out calendars and releases."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdjumps.clock.micros import DAY_US, MINUTE_US, duration_text, parse_duration
from pdjumps.clock.stamps import FIRST_STAMP_YEAR, LAST_STAMP_YEAR, as_datetimes
from pdjumps.errors import InputError, Notice, check_count, first_few
from pdjumps.kernels.blocks import Block, State, stack_states
from pdjumps.kernels.forecasting import Forecaster, Schedule
from pdjumps.kernels.periodicity import FEWEST_DAYS
from pdjumps.kernels.sample import NO_CELLS, Floats, Ints
from pdjumps.layout.reading import Reading
from pdjumps.layout.stored import require, typed
from pdjumps.layout.timetable import Timetable
from pdjumps.results.event_studies import read_times

# Ten years. The work and the memory grow with the horizon, and the forecast is flat long before.
_LONGEST_HORIZON_DAYS = 2520
# A calendar is read this far past the horizon, so that no closure outlasts what is known, and a
# forecast does not depend on where the data end.
_CALENDAR_MARGIN_DAYS = 366
# With a larger share of stale prices, the target averages over 1.1 times the forecast at some hour.
_MOST_ZERO_RETURNS = 0.4
_RELEASES_ARE = (
    "releases= takes a list of times, or a Series of names on a time index, as in "
    "pd.Series(['CPI'], pd.to_datetime(['2024-01-11 08:30']))."
)


@dataclass(frozen=True)
class ForecastRequest:
    """The forecasts that a call asks for, checked before any data is read.

    Attributes
    ----------
    horizons
        Each horizon as it was given, under the name of its column.
    releases
        The number of each release's name, on its time as it was given; None without releases.
    """

    horizons: Mapping[str, Any]
    releases: pd.Series[int] | None

    @classmethod
    def parse(cls, forecasts: Any, releases: Any, keyword: str = "forecasts") -> ForecastRequest:
        """Read one horizon or several. `keyword` is what the caller's function calls them."""
        if forecasts is None:
            forecasts = []
        given = list(forecasts) if pd.api.types.is_list_like(forecasts) else [forecasts]
        horizons = {f"forecast_{_horizon_text(keyword, each)}": each for each in given}
        if len(horizons) < len(given):
            raise InputError(f"{keyword}= has a horizon twice: {given!r}. Give each once.")
        if releases is not None and not horizons:
            raise InputError("releases= bears only on forecasts. Add some: forecasts=['1h', '1D'].")
        return cls(horizons, None if releases is None else _parse_releases(releases))


def _horizon_text(keyword: str, horizon: Any) -> str:
    """Check a horizon, and write it for a column's name."""
    if isinstance(horizon, numbers.Real) and not isinstance(horizon, np.timedelta64):
        check_count(f"{keyword} (bars, or a duration such as '1h')", horizon, 1)
        return str(horizon)
    micros = parse_duration(keyword, horizon)
    if isinstance(horizon, str):
        return horizon
    return duration_text(micros) if micros % DAY_US else f"{micros // DAY_US}D"


def _parse_releases(releases: Any) -> pd.Series[int]:
    if isinstance(releases, pd.DataFrame | Mapping):
        raise InputError(f"{_RELEASES_ARE} This is a {type(releases).__name__}.")
    times, names = releases if pd.api.types.is_list_like(releases) else [releases], None
    # A numbered column of a table is a list of times, as is ``times.to_series()``.
    if isinstance(releases, pd.Series) and not (
        releases.index.dtype.kind in "iu" or releases.index.dtype.kind == releases.dtype.kind == "M"
    ):
        times, names = releases.index, releases
    try:
        stamps = as_datetimes(pd.Index(list(times) if isinstance(times, set) else times))
    except (TypeError, ValueError) as error:
        raise InputError(f"{_RELEASES_ARE} {error}") from None
    is_possible = (stamps.year >= FIRST_STAMP_YEAR) & (stamps.year <= LAST_STAMP_YEAR)
    if len(bad := np.flatnonzero(~is_possible)):
        raise InputError(
            f"releases= has no time from {FIRST_STAMP_YEAR} to {LAST_STAMP_YEAR} at position(s) "
            f"{first_few(bad)}. Drop or correct those."
        )
    if names is None:
        return pd.Series(0, stamps)
    try:
        return pd.Series(pd.factorize(names, use_na_sentinel=False)[0], stamps)
    except TypeError:
        raise InputError(f"{_RELEASES_ARE} These names are {first_few(names.tolist())}.") from None


class PlacedReleases(NamedTuple):
    """Releases on one asset's grid, in time order. The fields' names are stored keys.

    Attributes
    ----------
    dates, slots
        The trading date, in days since 1970, and the slot of the first return after each.
    names
        The number of each one's name.
    """

    dates: tuple[int, ...] = ()
    slots: tuple[int, ...] = ()
    names: tuple[int, ...] = ()

    @classmethod
    def on_grid(cls, releases: pd.Series[int] | None, reading: Reading) -> PlacedReleases:
        """Place releases. One that comes in a night or a break acts on the next return."""
        if releases is None or releases.empty:
            return cls()
        timetable = reading.timetable
        times = read_times(releases.index, reading, reading.notices.extend)[1]
        if timetable.stamped == "start":
            # Such a bar ends a step after its stamp.
            times = times - timetable.step
        periods = timetable.periods(np.sort(times))
        period = periods.take(periods.close.searchsorted(times, "right"))
        slots = period.column + np.maximum(times - period.open, 0) // timetable.step
        table = np.unique([period.date, slots, releases.to_numpy()], axis=1)
        return cls(*map(tuple, table.tolist()))


class ForecastSetup(NamedTuple):
    """What one asset's forecasts rest on, besides its grid. The fields' names are stored keys.

    Attributes
    ----------
    columns, horizon_bars
        The name and the length of each horizon.
    releases
        The releases, past and to come.
    warmup_days
        The days at the start that get no forecast.
    """

    columns: tuple[str, ...]
    horizon_bars: tuple[int, ...]
    releases: PlacedReleases
    warmup_days: int

    @classmethod
    def on_grid(cls, request: ForecastRequest, reading: Reading, warmup: int) -> ForecastSetup:
        """Count a request's horizons in bars, and place its releases."""
        bars = tuple(reading.bars_in("horizon", each) for each in request.horizons.values())
        if max(bars) > _LONGEST_HORIZON_DAYS * reading.timetable.slots:
            raise InputError(
                f"A horizon of {max(bars):,} bars is over {_LONGEST_HORIZON_DAYS:,} sessions. Use "
                "a shorter one, such as '22D'."
            )
        releases = PlacedReleases.on_grid(request.releases, reading)
        return cls(tuple(request.horizons), bars, releases, max(int(warmup), FEWEST_DAYS))

    def to_dict(self) -> dict[str, Any]:
        """Write values that JSON can hold."""
        return {
            "columns": list(self.columns),
            "horizon_bars": list(self.horizon_bars),
            "releases": {name: list(field) for name, field in self.releases._asdict().items()},
            "warmup_days": self.warmup_days,
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], slots: int) -> ForecastSetup:
        """Read what `to_dict` wrote, for a grid of so many slots."""
        setup: ForecastSetup = typed(stored, cls, "forecasts")
        bars, (dates, first_slots, names) = setup.horizon_bars, setup.releases
        require(len(set(setup.columns)) == len(setup.columns) == len(bars) > 0, "columns")
        require(min(bars) > 0 and max(bars) <= _LONGEST_HORIZON_DAYS * slots, "horizon_bars")
        require(len(dates) == len(first_slots) == len(names), "releases")
        require(list(dates) == sorted(dates) and min(first_slots, default=0) >= 0, "releases")
        require(set(names) == set(range(len(set(names)))), "releases")
        require(setup.warmup_days >= FEWEST_DAYS, "warmup_days")
        return setup


class ForecastStream(NamedTuple):
    """All that later forecasts depend on, for assets with the same `Forecaster`.

    Attributes
    ----------
    model
        The recursion's constants.
    timetables, setups
        Each asset's.
    state
        The arrays that `Forecaster.new_state` lists.
    """

    model: Forecaster
    timetables: tuple[Timetable, ...]
    setups: tuple[ForecastSetup, ...]
    state: State

    @classmethod
    def new(cls, timetable: Timetable, setup: ForecastSetup) -> ForecastStream:
        """Start on one asset."""
        minutes, names = timetable.step / MINUTE_US, len(set(setup.releases.names))
        model = Forecaster(timetable.slots, minutes, setup.horizon_bars, names, setup.warmup_days)
        return cls(model, (timetable,), (setup,), model.new_state())

    @classmethod
    def of_all(cls, streams: Sequence[ForecastStream]) -> ForecastStream:
        """Join the streams of single assets."""
        models, timetables, setups, states = zip(*streams, strict=True)
        timetables, setups = (tuple(only for (only,) in part) for part in (timetables, setups))
        return cls(models[0], timetables, setups, stack_states(list(states)))

    def advance(self, block: Block, dates: Ints) -> tuple[ForecastStream, Floats]:
        """Give the stream after a block, and its forecasts as horizons × assets × observations.

        `dates` has each observation's trading date.
        """
        schedules, moves_on = [], dates[:, -1] > self.state["date"]
        if moves_on.any():
            # Three dates a session allow for weekends and holidays.
            reach = 3 * max(self.model.horizon_bars) // self.model.slots + _CALENDAR_MARGIN_DAYS
            first, last = int(dates[moves_on, 0].min()), int(dates[:, -1].max()) + reach
            pairs = zip(self.timetables, self.setups, strict=True)
            schedules = [_schedule(each, setup.releases, first, last) for each, setup in pairs]
        state, forecasts = self.model.advance(self.state, block, dates, schedules)
        return ForecastStream(self.model, self.timetables, self.setups, state), forecasts


def forecast_all(reading: Reading, request: ForecastRequest, warmup: int, block: Block) -> Floats:
    """Forecast from every observation of a reading, as horizons × observations."""
    setup = ForecastSetup.on_grid(request, reading, warmup)
    stream = ForecastStream.new(reading.timetable, setup)
    stream, forecasts = stream.advance(block, reading.placement.observation_dates()[None])
    is_told = any(notice.kind == "warmup" for notice in reading.notices)
    if stream.state["days"][0] < setup.warmup_days and not is_told:
        message = (
            f"All {reading.sample.days} days fall in the warm-up, so every forecast is NaN. The "
            f"first comes after {setup.warmup_days} days on which the price moved. Use more days."
        )
        reading.notices.append(Notice("warmup", message))
    reading.notices.extend(_stale_prices(block))
    return forecasts[:, 0]


def _stale_prices(block: Block) -> list[Notice]:
    """Warn if the price so often stands still that a quiet hour says little of the next."""
    share = 1 - np.count_nonzero(block.returns) / np.count_nonzero(block.span)
    message = (
        f"{share:.0%} of the returns are exactly zero, so forecasts swing too widely. If those "
        "bars repeat a stale price, mark them as missing: prices.where(prices.diff() != 0)."
    )
    return [Notice("stale", message)] if share > _MOST_ZERO_RETURNS else []


@lru_cache(maxsize=32)
def _schedule(timetable: Timetable, releases: PlacedReleases, first: int, last: int) -> Schedule:
    """Say what is known of the dates from `first` to `last`. Like assets get the same object."""
    dates, slots, names = np.array(releases, np.int64)
    return Schedule(*_session_lengths(timetable, first, last), dates, slots, names)


def _session_lengths(timetable: Timetable, first: int, last: int) -> tuple[int, Ints]:
    """Give a first date, and the slots for which a calendar is open on each date from it on."""
    midnights = np.arange(first, last + 1) * DAY_US
    if (calendar := timetable.opening_hours(midnights)) is None:
        return first, NO_CELLS
    periods, (start, end) = timetable.periods(midnights), calendar.reach(timetable.clock)
    reached = periods.date[(periods.close > start) & (periods.open < end)]
    if not len(reached):
        return first, NO_CELLS
    first, last = int(reached.min()), int(reached.max())
    periods = periods.take((periods.date >= first) & (periods.date <= last))
    # The last opening that begins before each period ends, and how far it gets into the period.
    opens, closes = calendar.hours(timetable.clock)
    latest = np.maximum(opens.searchsorted(periods.close) - 1, 0)
    last_stamp = closes[latest] - (timetable.step if timetable.stamped == "start" else 0)
    bars = -((periods.open - np.minimum(last_stamp, periods.close)) // timetable.step)
    is_open = (opens[latest] < periods.close) & (bars > 0)
    lengths = np.zeros(last - first + 1, np.int64)
    np.maximum.at(lengths, periods.date[is_open] - first, (periods.column + bars)[is_open])
    return first, np.minimum(lengths, timetable.slots)
