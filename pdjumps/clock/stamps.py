"""Any kind of time index as sorted microseconds, and its unbroken runs of bars.

An index that holds no stamps gets an error with advice on how to convert it.
"""

from __future__ import annotations

import datetime as dt
import re
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from pdjumps.clock.micros import DAY_US, SECOND_US, probes, signed_remainder
from pdjumps.clock.zones import with_written_offsets
from pdjumps.errors import InputError, first_few
from pdjumps.kernels.sample import Bools, Ints

_T = TypeVar("_T")

# Usable stamps lie this near to 1970: about 1700 to 2240. NaT and 9999-12-31 lie beyond.
_REACH_US = 98_500 * DAY_US
# The years that a live row or a release may have: those of a Timestamp in nanoseconds, less a
# margin in which the clock changes around it are looked up.
FIRST_STAMP_YEAR, LAST_STAMP_YEAR = 1700, 2250
# The results that `Stamps.remember` keeps: enough for a frame's common patterns of missing rows.
_REMEMBERED = 16
# A feed's clock wanders by a few seconds. Any more is a late bar, not jitter.
_MOST_JITTER_US = 5 * SECOND_US
# A stamp is moved by at most this share of a unit. At a half, it is as near to the next multiple.
_NEARLY_HALF = 0.45

_ISO_DATE = r"\s*\d{4}[-/]?\d\d[-/]?\d\d"
_ISO_OFFSET = r":\d\d(?:\.\d+)?\s?(Z|[+-]\d\d(?::?\d\d)?)\s*$"
# How many stamps a suggested format is guessed from, and tried on.
_FORMAT_PROBES = 50
# Ways to read numbers as stamps: the arguments of `pd.to_datetime` that an error suggests, and the
# range of numbers that they turn into the years from about 1980 to 2100.
_NUMBER_LAYOUTS = {
    "data.index.astype('int64').astype(str), format='%Y%m%d%H%M'": (1.98e11, 2.1e11),
    "data.index.astype('int64').astype(str), format='%Y%m%d%H%M%S'": (1.98e13, 2.1e13),
    "data.index, unit='D', origin='1899-12-30').round('1s'": (29_000, 73_000),
    **{
        f"data.index, unit='{unit}', utc=True": (3e8 * 1000**power, 4.1e9 * 1000**power)
        for power, unit in enumerate(["s", "ms", "us", "ns"])
    },
}


class Spacing(NamedTuple):
    """How regular bars are stamped. All fields are microseconds.

    Attributes
    ----------
    step
        The time from one bar to the next.
    unit, phase
        But for jitter, every stamp is ``k * unit + phase`` for a whole k. Five-minute bars stamped
        09:34:59, 09:39:59, … have a unit of 60 s and a phase of 59 s.
    """

    step: int
    unit: int
    phase: int

    def straightened(self, times: Ints) -> Ints:
        """Move each stamp to the nearest ``k * unit + phase``, if jitter explains the distance."""
        error = signed_remainder(times - self.phase, self.unit)
        # The phase is rounded to a second, and the limit must stay short of the next unit.
        limit = min(jitter_limit(self.unit) + SECOND_US, _NEARLY_HALF * self.unit)
        return np.where(np.abs(error) > limit, times, times - error)


def jitter_limit(unit: int) -> int:
    """Say how far a stamp may miss a multiple of `unit` and still be meant for it."""
    return min(unit // 4, _MOST_JITTER_US)


@dataclass(frozen=True)
class Bars:
    """Sorted stamps, seen as runs in which each stamp is one `step` after the last.

    Attributes
    ----------
    times : (stamps,)
        Microseconds since 1970.
    step
        The bar size, in microseconds.
    """

    times: Ints
    step: int

    @cached_property
    def starts(self) -> Ints:
        """Position of each run's first stamp."""
        return np.concatenate([[0], np.flatnonzero(np.diff(self.times) != self.step) + 1])

    @cached_property
    def lengths(self) -> Ints:
        """Stamps in each run."""
        return np.diff(self.starts, append=len(self.times))

    @cached_property
    def gaps(self) -> Ints:
        """Microseconds between each run's last stamp and the next run's first."""
        return self.times[self.starts[1:]] - self.times[self.starts[1:] - 1]


@dataclass(frozen=True, eq=False)
class Stamps:
    """Some stamps of an index, in time order.

    A *position* counts along these stamps. A *row* counts along the caller's index.

    Attributes
    ----------
    times : (stamps,)
        Microseconds since 1970: UTC if `zone` is set, as written if not.
    rows : (stamps,) or None
        The row of each stamp, ties in row order. None means every row, in order.
    zone
        The index's time zone; None if it is naive.
    added : (stamps,) or None
        For returns as input, marks the stamps inserted where a return starts. Their row is −1, or a
        row that holds NaN.
    """

    times: Ints
    rows: Ints | None
    zone: dt.tzinfo | None
    added: Bools | None = None
    _memory: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def remember(self, key: Hashable, compute: Callable[[], _T]) -> _T:
        """Compute something of these stamps once, for all the assets that share them."""
        if key not in self._memory:
            if len(self._memory) >= _REMEMBERED:
                del self._memory[next(iter(self._memory))]
            self._memory[key] = compute()
        remembered: _T = self._memory[key]
        return remembered

    def rows_at(self, positions: Ints) -> Ints:
        """Find the rows of some stamps."""
        return positions if self.rows is None else self.rows[positions]

    def all_rows(self) -> Ints:
        """List every stamp's row, in time order."""
        return np.arange(len(self.times), dtype=np.int64) if self.rows is None else self.rows

    def take(self, positions: Ints) -> Stamps:
        """Keep some stamps."""
        added = None if self.added is None else self.added[positions]
        return Stamps(self.times[positions], self.rows_at(positions), self.zone, added)

    def where(self, kept: Bools) -> Stamps:
        """Keep the marked stamps."""
        return self.remember(np.packbits(kept).tobytes(), lambda: self.take(np.flatnonzero(kept)))

    def bars(self, step: int) -> Bars:
        """See the stamps as runs of bars."""
        return self.remember(step, lambda: Bars(self.times, step))

    def one_per_bar(self, spacing: Spacing | None) -> tuple[Stamps, tuple[Ints, Ints]]:
        """Take out jitter, and keep the last of equal stamps. Ticks are left as they are.

        Also give the rows that were dropped, and the row that counts in place of each.
        """
        stamps, nothing = self, np.empty(0, np.int64)
        if spacing is None:
            return stamps, (nothing, nothing)
        # The stamps of a run are whole bars apart, so its first stamp shows any jitter.
        if ((self.times[self.bars(spacing.step).starts] - spacing.phase) % spacing.unit).any():
            stamps = self.remember(
                spacing, lambda: replace(self, times=spacing.straightened(self.times))
            )
        if stamps.bars(spacing.step).gaps.all():
            return stamps, (nothing, nothing)
        is_last = np.append(np.diff(stamps.times) != 0, True)
        kept, gone = np.flatnonzero(is_last), np.flatnonzero(~is_last)
        repeats = stamps.rows_at(gone), stamps.rows_at(kept[np.searchsorted(kept, gone)])
        return stamps.where(is_last), repeats


def read_stamps(index: pd.Index[Any]) -> Stamps:
    """Read and sort an index, leaving out the rows that have no usable stamp."""
    stamps = as_datetimes(index)
    raw = stamps.to_numpy(f"M8[{stamps.unit}]").view(np.int64)
    order = _time_order(raw)
    times = raw if order is None else raw[order]
    if stamps.unit == "ns":
        times = times // 1000
    elif stamps.unit != "us":
        scale = {"s": 1_000_000, "ms": 1000}[stamps.unit]
        # Clip first, so that far-off placeholders cannot overflow.
        times = np.clip(times, -2 * _REACH_US // scale, 2 * _REACH_US // scale) * scale
    first, stop = np.searchsorted(times, [-_REACH_US, _REACH_US])
    if stop - first < len(times):
        order = np.arange(first, stop) if order is None else order[first:stop]
    return Stamps(times[first:stop], order, stamps.tz)


def as_index(times: Ints, zone: dt.tzinfo | None) -> pd.DatetimeIndex:
    """Turn microseconds back into stamps."""
    stamps = pd.DatetimeIndex(times.view("M8[us]"))
    return stamps if zone is None else stamps.tz_localize("UTC").tz_convert(zone)


def _time_order(raw: Ints) -> Ints | None:
    """Give the rows in time order, ties in row order; None if they are sorted already."""
    return np.argsort(raw, kind="stable") if (raw[1:] < raw[:-1]).any() else None


def as_datetimes(index: pd.Index[Any]) -> pd.DatetimeIndex:
    """Convert an index of any kind of time stamp, row for row."""
    if isinstance(index, pd.DatetimeIndex):
        return index
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.MultiIndex):
        level = next((n for n, labels in enumerate(index.levels) if labels.dtype.kind != "M"), 0)
        raise InputError(
            "A Series needs one level of time stamps, and this one has a MultiIndex. If a level "
            f"names assets, call series.to_frame().tod.detect(by={index.names[level] or level!r}); "
            "if they are a date and a time, combine them into one stamp."
        )
    if isinstance(index, pd.CategoricalIndex):
        return as_datetimes(index.astype(index.categories.dtype))
    if isinstance(index.dtype, pd.ArrowDtype) and index.dtype.kind == "M":
        import pyarrow

        return pd.DatetimeIndex(pyarrow.array(index.array).to_pandas(date_as_object=False))
    content = pd.api.types.infer_dtype(index.dropna())
    if content == "string":
        return _from_text(index.astype(object))
    if content in ("datetime", "datetime64", "date"):
        return _from_text(index.map(str, na_action="ignore"))
    if not len(index):
        return pd.DatetimeIndex([])
    cause = f"The index holds {content} labels ({first_few(index)}), not time stamps."
    raise InputError(f"{cause} {_number_advice(index)}")


def _number_advice(index: pd.Index[Any]) -> str:
    """Suggest the call that turns an index of numbers into stamps of 1980 to 2100, if any."""
    are_numbers = index.dtype.kind in "fiu" and not isinstance(index, pd.RangeIndex)
    middle = float(np.nanmedian(index.to_numpy(float))) if are_numbers else 0
    for layout, (low, high) in _NUMBER_LAYOUTS.items():
        if low <= middle < high:
            return f"Convert them with: data.index = pd.to_datetime({layout})"
    return "Read the file with pdjumps.read_prices(path), or use frame.set_index('timestamp')."


def _from_text(index: pd.Index[Any]) -> pd.DatetimeIndex:
    """Parse ISO stamps, with offsets or without. Other text could be misread, so it is refused."""
    text = index[index.notna() & ~index.isin(["", "NaT"])]
    not_iso = text[~np.asarray(text.str.match(_ISO_DATE), bool)]
    if len(not_iso):
        raise InputError(_parsing_advice(not_iso, len(text)))
    # For each stamp, the number of its offset among the distinct ones, or -1 if it has none.
    codes, offsets = pd.factorize(text.str.extract(_ISO_OFFSET, expand=False))
    has_offset = codes >= 0
    if has_offset.any() and not has_offset.all():
        raise InputError(
            f"Some stamps carry a UTC offset and some do not: {first_few(text[~has_offset])}. "
            "If those are UTC, use data.index = pd.to_datetime(data.index, format='ISO8601', "
            "utc=True)."
        )
    parsed = pd.to_datetime(index, format="ISO8601", utc=bool(has_offset.any()), errors="coerce")
    unread = text.intersection(index[parsed.isna()], sort=False)
    if len(unread):
        raise InputError(_parsing_advice(unread, len(text)))
    if not has_offset.any():
        return parsed
    east = pd.to_timedelta([pd.Timestamp(f"2000-01-01T00:00{at}").utcoffset() for at in offsets])
    east_minutes = np.asarray(east // pd.Timedelta(minutes=1))[codes]
    return parsed.tz_convert(with_written_offsets(parsed.dropna(), east_minutes).tz)


def _parsing_advice(bad: pd.Index[Any], total: int) -> str:
    """Word the error for the `bad` labels among `total` labels of text, with a remedy."""
    cause = f"The index holds text that is not an ISO time stamp: {first_few(bad.map(repr))}."
    if len(bad) < total / 2:
        return (
            f"{cause} If these are header or footer lines, skip them when reading the file "
            "(header=[0, 1], skiprows= or skipfooter=)."
        )
    layout = _format_of(bad[probes(len(bad), _FORMAT_PROBES)])
    if layout is None:
        return f"{cause} Read the file with: pdjumps.read_prices(path)"
    utc = ", utc=True" if "%z" in layout.lower() else ""
    call = f"data.index = pd.to_datetime(data.index, format={layout!r}{utc})"
    if re.match("%d.%m", layout):
        return f"{cause} Day and month could be either way round. If the day comes first: {call}"
    return f"{cause} Parse it with: {call}"


def _format_of(stamps: pd.Index[Any]) -> str | None:
    """Find a format, among pandas' guesses, that parses all these stamps."""
    with warnings.catch_warnings(action="ignore"):  # pandas warns where it overrules `dayfirst`.
        guesses = [
            guess_datetime_format(stamp, dayfirst=not stamp[:4].isdigit()) for stamp in stamps
        ]
    for guess in dict.fromkeys(filter(None, guesses)):
        layout = guess.replace("%H", "%I") if "%p" in guess else guess  # %H would ignore "PM".
        if pd.to_datetime(stamps, format=layout, utc=True, errors="coerce").notna().all():
            return layout
    return None
