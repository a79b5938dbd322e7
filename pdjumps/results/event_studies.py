"""What happened at given moments: the bar that holds a news time, and the bars around an event."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdjumps.clock.micros import DAY_US, parse_duration, ranges
from pdjumps.clock.stamps import as_datetimes
from pdjumps.errors import InputError, Notice, emit
from pdjumps.kernels.detection import Detection
from pdjumps.kernels.sample import Floats, Ints, divide
from pdjumps.layout.reading import Reading
from pdjumps.layout.values import as_floats

if TYPE_CHECKING:
    import xarray as xr

# The variables and coordinates of a window, which a column of ``values=`` must not overwrite.
_RESERVED_NAMES = ("returns", "cumulative_return", "statistic", "event", "offset", "size", "asset")
# At this size each variable of the windows takes 400 MB.
_MOST_WINDOW_CELLS = 50_000_000


def match_times(reading: Reading, detection: Detection, times: Any, tolerance: Any) -> pd.DataFrame:
    """Compute `JumpResult.match`."""
    stamps, micros = read_times(times, reading)
    reach = parse_duration("tolerance", tolerance, may_be_zero=True) if tolerance else 0
    rows = reading.placement.rows()
    tested = np.flatnonzero(
        ~np.isnan(reading.on_rows(detection.lowest_threshold()))[rows] & (rows >= 0)
    )
    starts, ends = (edge[tested] for edge in _covered(reading))
    first, stop = (
        ends.searchsorted(micros - reach, "right"),
        starts.searchsorted(micros + reach, "right"),
    )
    count = np.maximum(stop - first, 0)

    statistic, flags = (
        reading.on_rows(detection.statistic()),
        reading.marks_on_rows(detection.cells),
    )
    # List the tested bars within reach of each time. Sorted by time, flag and size, the last bar
    # of each time is its jump, or else its most unusual return.
    near, owner = rows[tested[ranges(first, count)]], np.repeat(np.arange(len(count)), count)
    ranked = near[np.lexsort((np.abs(statistic[near]), flags[near], owner))]
    found = count > 0
    best = np.zeros(len(count), np.int64)
    best[found] = ranked[np.cumsum(count)[found] - 1]

    # Both `pvalue` and `expected` are for any of `count` bars: 1 − (1 − chance for one)^count.
    rate = flags.sum() / max(len(tested), 1)
    alone = np.minimum(reading.on_rows(detection.bar_pvalues())[best], np.nextafter(1, 0))
    columns = {
        "bar": as_datetimes(reading.index[best]).where(found),
        "return": np.where(found, reading.on_rows(reading.sample.returns)[best], np.nan),
        "statistic": np.where(found, statistic[best], np.nan),
        "jump": flags[best] & found,
        "pvalue": np.where(found, -np.expm1(count * np.log1p(-alone)), np.nan),
        "expected": 1 - (1 - rate) ** count,
    }
    return pd.DataFrame(columns, stamps.rename(stamps.name or "time"))


def read_times(
    times: Any, reading: Reading, warn: Callable[[list[Notice]], None] = emit
) -> tuple[pd.DatetimeIndex, Ints]:
    """Read the caller's times, and put them on the timeline of the prices' stamps."""
    if isinstance(times, pd.DataFrame):
        raise InputError("The times must be one list of stamps. Pass a column, or frame.index.")
    stamps = as_datetimes(pd.Index(times if pd.api.types.is_list_like(times) else [times]))
    zone, comparable = reading.stamps.zone, stamps
    if stamps.tz is None and zone is not None:
        comparable = stamps.tz_localize(
            zone, ambiguous=np.ones(len(stamps), bool), nonexistent="shift_forward"
        )
    elif stamps.tz is not None and zone is None:
        if reading.bare_grid.stamps_tz is None:
            raise InputError(
                "These times have a zone and the prices' stamps have none, so they cannot be "
                "compared. Give the prices theirs, as in prices.tz_localize('America/New_York')."
            )
        guess = reading.bare_grid.stamps_tz
        message = (
            f"These times have a zone, and the prices' stamps have none. They are taken to be in "
            f"{guess}, which is a guess: a broker's time can be hours from it. Give the prices "
            f"their true zone, as in prices.tz_localize('{guess}') if the guess is right."
        )
        warn([Notice("news_zone", message)])
        comparable = stamps.tz_convert(guess).tz_localize(None)
    # NaT is the least integer. Raised a little, it still matches no bar and cannot overflow.
    return stamps, np.maximum(comparable.to_numpy("M8[us]").view(np.int64), -(2**62))


def _covered(reading: Reading) -> tuple[Ints, Ints]:
    """Give the time that each observation's return covers: from one stamp up to the next."""
    placement, timetable = reading.placement, reading.timetable
    ends = placement.bar_ends()
    return ends - timetable.step * placement.spans(), ends


def _bars_holding(reading: Reading, times: Ints) -> Ints:
    """Find the observation whose return holds each time; −1 if none does."""
    starts, ends = _covered(reading)
    found = np.minimum(ends.searchsorted(times, "right"), len(ends) - 1)
    return np.where((starts[found] <= times) & (times < ends[found]), found, -1)


def windows_around(
    reading: Reading, detection: Detection, before: Any, after: Any, values: Any, at: Any
) -> xr.Dataset:
    """Compute `JumpResult.around`."""
    import xarray as xr

    placement, longest = reading.placement, _longest_reach(reading)
    first = min(reading.bars_in("before", before, least=0), longest)
    bars = np.arange(-first, min(reading.bars_in("after", after, least=0), longest) + 1)
    if at is None:
        centres, stamps = (
            placement.observations_of(detection.cells),
            reading.stamps_of(detection.cells),
        )
    else:
        stamps, times = read_times(at, reading)
        centres = _bars_holding(reading, times)
    if len(centres) * len(bars) > _MOST_WINDOW_CELLS:
        raise InputError(
            f"{len(centres):,} windows of {len(bars):,} bars are over the limit of "
            f"{_MOST_WINDOW_CELLS:,} cells. Take shorter windows, or fewer events with at=."
        )
    observations = _neighbours(reading, centres, bars)
    rows = np.where(observations < 0, -1, placement.rows(observations))

    def lined_up(by_row: Floats) -> Floats:
        return np.where(rows < 0, np.nan, by_row[rows])

    returns = lined_up(reading.on_rows(reading.sample.returns))
    running = np.nancumsum(returns, axis=1)
    start = running[:, [first]] - np.nan_to_num(returns[:, [first]])
    tables = {
        "returns": returns,
        "cumulative_return": np.where(np.isnan(returns), np.nan, running - start),
        "statistic": lined_up(reading.on_rows(detection.statistic())),
    }
    for name, column in _columns(values, reading.answer_index).items():
        tables[name], tables[f"{name}_relative"] = (
            lined_up(column),
            lined_up(_relative(reading, column)),
        )
    windows = xr.Dataset(
        {name: (("event", "offset"), table) for name, table in tables.items()},
        coords={
            "event": stamps.tz_localize(None).to_numpy("M8[ns]"),
            "offset": (bars * reading.timetable.step).astype("m8[us]").astype("m8[ns]"),
            "size": ("event", returns[:, first]),
        },
        attrs={} if stamps.tz is None else {"tz": str(stamps.tz)},
    )
    # netCDF 3 has no 64-bit integers, and 32 bits cannot count the milliseconds of a month.
    windows["event"].encoding["dtype"] = "float64"
    return windows


def _session_places(reading: Reading) -> tuple[Ints, Ints]:
    """Number each observation's session, and count the bars from that session's start to it.

    A session is a day or, in a market with no nights, all the trading between two closures.
    """
    placement, timetable = reading.placement, reading.timetable
    if timetable.continuous:
        begins, place = ~placement.ends_return(), placement.times // timetable.step
    else:
        dates = placement.observation_dates()
        begins, place = np.diff(dates, prepend=dates[0] - 1) != 0, placement.columns()
    session = np.cumsum(begins, dtype=np.int64) - 1
    return session, place - place[begins][session]


def _longest_reach(reading: Reading) -> int:
    """Count the bars of the longest session. Any further offset of a window could only be NaN."""
    return int(_session_places(reading)[1].max())


def _neighbours(reading: Reading, centres: Ints, bars: Ints) -> Ints:
    """Find the observation at each number of bars from each centre; −1 where there is none."""
    # Number the observations along one line, leaving a gap wider than the window between
    # sessions. One search then finds every neighbour, and no window reaches another session.
    session, place = _session_places(reading)
    line = session * (place.max() + len(bars) + 1) + place
    wanted = line[centres][:, None] + bars
    # The first price after a break has the number of the last return before it; take the return.
    found = np.minimum(line.searchsorted(wanted), len(line) - 1)
    return np.where((line[found] == wanted) & (centres[:, None] >= 0), found, -1)


def _columns(values: Any, index: pd.Index[Any]) -> dict[str, Floats]:
    """Check ``values=``, and give each of its columns as floats on the input's rows."""
    if values is None:
        return {}
    if not isinstance(values, pd.Series | pd.DataFrame):
        raise InputError(
            f"values= takes a Series or DataFrame on the prices' index, not a "
            f"{type(values).__name__}, as in values=bars['volume']."
        )
    table = (
        values
        if isinstance(values, pd.DataFrame)
        else values.to_frame("values" if values.name is None else values.name)
    )
    if not table.index.equals(index):
        if table.index.has_duplicates or not index.isin(table.index).any():
            raise InputError(
                "values= must be on the prices' index, with the same zone. Take both from one "
                "frame, as in values=bars['volume']."
            )
        table = table.reindex(index)
    if clash := [name for name in table if str(name) in _RESERVED_NAMES]:
        raise InputError(f"values= has a column named {clash[0]!r}, as the result has. Rename it.")
    return {str(name): as_floats(column) for name, column in table.items()}


def _relative(reading: Reading, by_row: Floats) -> Floats:
    """Divide each observation by the mean of those at its time of day."""
    placement = reading.placement
    rows, wall = placement.rows(), reading.timetable.clock.to_wall(placement.times)
    known = (rows >= 0) & ~np.isnan(by_row[rows])
    rows, time = rows[known], np.unique(wall[known] % DAY_US, return_inverse=True)[1]
    usual = np.bincount(time, by_row[rows]) / np.bincount(time)
    relative = np.full(len(by_row), np.nan)
    relative[rows] = divide(by_row[rows] * np.sign(usual[time]), np.abs(usual[time]))
    return relative
