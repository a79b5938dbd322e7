"""Daily variances from trades or midquotes, and how they depend on the sampling interval."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pdjumps.clock.micros import MINUTE_US, SECOND_US, parse_duration
from pdjumps.engine.data_warnings import too_coarse, too_few_ticks
from pdjumps.engine.each_asset import AssetRunner
from pdjumps.engine.jobs import Job
from pdjumps.engine.keywords import Duration, FrameReadOptions, ReadOptions, takes
from pdjumps.errors import InputError, check_number, check_switch
from pdjumps.frames.assets import OneAsset
from pdjumps.inference.settings import FINEST_INTERVAL_US
from pdjumps.inference.spacing import find_spacing
from pdjumps.kernels.sample import Bools, Floats
from pdjumps.kernels.ticks import variances
from pdjumps.layout.reading import Reading
from pdjumps.layout.tick_days import TickDay, tick_days

VARIANCE_COLUMNS = {"n_ticks": "i8", **dict.fromkeys([*variances.Variances._fields, "jump"], "f8")}
# With fewer ticks than this, the error of a day's variance is about as large as the variance.
_FEWEST_TICKS = 50
_SIGNATURE_INTERVALS_US = (
    *(seconds * SECOND_US for seconds in (1, 2, 5, 10, 15, 30)),
    *(minutes * MINUTE_US for minutes in (1, 2, 5, 10, 15, 30)),
)
# A day is a stub if its ticks span under this share of a full day's time. A half day is no stub,
# but the first and last day, which the file may cut anywhere, must be nearly full.
_LEAST_OF_A_DAY, _LEAST_OF_AN_END_DAY = 1 / 3, 0.9


def check_tick(tick: float | None) -> None:
    """Refuse a price step that is not a number; 0 means none."""
    if tick is not None and tick != 0:
        check_number("tick", tick)


def day_coarseness(day: TickDay, variance: float | None) -> float:
    """Give the price step as a share of the day's standard deviation; NaN if either is unknown."""
    if not day.tick or len(day.path) < _FEWEST_TICKS:
        return np.nan
    if variance is None:
        variance = variances.two_scale(day.path)
    return variances.coarseness(day.path, day.tick, variance)


def tick_realized_job(
    options: Mapping[str, Any], tick: float | None, truncate: bool
) -> Job[pd.DataFrame]:
    """Make the job that estimates an asset's daily variances from its ticks."""
    check_tick(tick)
    check_switch("truncate", truncate)
    return Job.on_ticks(options, lambda reading: _daily_variances(reading, tick, truncate))


def _daily_variances(reading: Reading, tick: float | None, truncate: bool) -> pd.DataFrame:
    """Estimate each day's variance through the noise."""
    table, coarseness = [], []
    for day in tick_days(reading, tick):
        found = variances.Variances._make([np.nan] * len(variances.Variances._fields))
        if len(day.path) >= _FEWEST_TICKS:
            found = variances.daily_variances(day.seconds, day.path, day.length, truncate=truncate)
        table.append([len(day.path), *found, found.preaveraged_rv - found.preaveraged_bv])
        coarseness.append(day_coarseness(day, found.kernel))
    frame = pd.DataFrame(table, reading.days, list(VARIANCE_COLUMNS)).astype(VARIANCE_COLUMNS)
    reading.notices.extend(
        too_few_ticks(
            reading, frame["n_ticks"] < _FEWEST_TICKS, f"{_FEWEST_TICKS} ticks", "are NaN"
        )
    )
    reading.notices.extend(too_coarse(reading, np.array(coarseness)))
    return frame


@takes(ReadOptions)
def tick_realized(
    series: OneAsset,
    *,
    tick: float | None = None,
    truncate: bool = False,
    **options: Unpack[ReadOptions],
) -> pd.DataFrame:
    """Estimate each day's variance from every tick, through the noise of the bid-ask bounce.

    Ticks with one stamp are merged to their median. Bad prints are not removed: call `clean` first.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Trades or midquotes, with any stamps.
    tick : float, optional
        The price step, which is otherwise inferred. It is used to warn of coarse prices.
    truncate : bool
        Leave the largest moves out of the bipower. That finds more of a jump, but takes a burst
        of volatility for one.

    Returns
    -------
    pandas.DataFrame
        By day, not annualised: ``n_ticks``; ``noise_variance``, which may be negative; three
        estimates of the variance, of which ``kernel`` is the one to use, then ``two_scale`` and
        ``preaveraged_rv``; ``preaveraged_bv``, which leaves jumps out; and ``jump``, the
        difference of the last two. One day's ``jump`` is noisy and may be negative: sum it over
        days. A day with under 50 ticks is NaN.

    References
    ----------
    - Barndorff-Nielsen, Hansen, Lunde and Shephard (2009), *Realized kernels in practice: trades
      and quotes*.
    - Zhang, Mykland and Aït-Sahalia (2005), *A tale of two time scales*.
    - Christensen, Oomen and Podolskij (2014), *Fact or friction: jumps at ultra high frequency*.

    Examples
    --------
    >>> import pdjumps
    >>> days = pdjumps.simulate_ticks(3, seed=1)["price"].jumps.tick_realized()
    >>> (252 * days["kernel"]).pow(0.5).between(0.1, 0.4).tolist()
    [True, True, True]
    """
    return tick_realized_job(options, tick, truncate).run(series)


@takes(FrameReadOptions)
def frame_tick_realized(
    frame: pd.DataFrame,
    *,
    tick: float | None = None,
    truncate: bool = False,
    **options: Unpack[FrameReadOptions],
) -> pd.DataFrame:
    """Estimate each day's variance from every tick, through the noise of the bid-ask bounce.

    This is `pdjumps.tick_realized` for each asset of a frame.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.
    tick, truncate
        As in `pdjumps.tick_realized`.

    Returns
    -------
    pandas.DataFrame
        The assets' tables, stacked under an ``asset`` level.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> wide = pd.DataFrame({n: pdjumps.simulate_ticks(2, seed=n)["price"] for n in range(2)})
    >>> wide.tod.tick_realized()["kernel"].unstack("asset").shape
    (2, 2)
    """
    runner, rest = AssetRunner.parse(options)
    return runner.run(frame, tick_realized_job(rest, tick, truncate)).stacked()


def _signature_job(
    options: Mapping[str, Any], intervals: Sequence[Duration] | None
) -> Job[pd.Series[float]]:
    micros = None
    if intervals is not None:
        listed = intervals if pd.api.types.is_list_like(intervals) else [intervals]
        micros = sorted({parse_duration("intervals", each) for each in listed})
        if not micros or micros[0] < FINEST_INTERVAL_US:
            raise InputError("intervals= takes durations of 100ms or more, as in ['1s', '5min'].")
    return Job.on_ticks(options, lambda reading: mean_variances(reading, micros))


def mean_variances(reading: Reading, intervals: Sequence[int] | None) -> pd.Series[float]:
    """Average the whole days' realized variance at each interval, given in microseconds."""
    if intervals is None:
        bar = _bar_size(reading)
        intervals = sorted(
            {bar or SECOND_US, *(i for i in _SIGNATURE_INTERVALS_US if not bar or i % bar == 0)}
        )
    seconds = np.array(intervals) / SECOND_US
    by_day, spans = [], []
    for day in tick_days(reading, 0):
        by_day.append(variances.signature(day.seconds, day.path, day.length, seconds))
        spans.append(np.ptp(day.seconds))
    index = pd.TimedeltaIndex(np.array(intervals, "m8[us]"), name="interval")
    whole = _whole_days(np.array(spans))
    return pd.DataFrame(by_day, columns=index)[whole].mean().rename("variance")


def _whole_days(spans: Floats) -> Bools:
    """Mark the days that are no stubs, given the time from each one's first tick to its last."""
    least = np.full(len(spans), _LEAST_OF_A_DAY)
    least[[0, -1]] = _LEAST_OF_AN_END_DAY
    whole: Bools = spans >= least * np.quantile(spans, 0.75, method="higher")
    return whole


def _bar_size(reading: Reading) -> int | None:
    """Find how far apart the rows are, if they are bars of a second or more."""
    spacing = find_spacing(reading.values.stamps.times)
    return spacing.step if spacing and spacing.step >= SECOND_US else None


@takes(ReadOptions)
def signature(
    series: OneAsset,
    intervals: Sequence[Duration] | None = None,
    **options: Unpack[ReadOptions],
) -> pd.Series[float]:
    """Compute the mean daily variance at each sampling interval. Noise lifts the finest ones.

    Bars are safe from the interval at which it levels off. ``plot("signature")`` draws it. A day
    of which the data hold only a part is left out of the mean.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Trades, midquotes or fine bars.
    intervals : list of str or Timedelta, optional
        From one second, or the bar size, to 30 minutes by default.

    Returns
    -------
    pandas.Series
        Indexed by interval, finest first; not annualised.

    Examples
    --------
    >>> import pdjumps
    >>> variance = pdjumps.simulate_ticks(3, seed=1)["price"].jumps.signature(["5min", "1s"])
    >>> bool(variance.iloc[0] > 2 * variance.iloc[1])
    True
    """
    return _signature_job(options, intervals).run(series)


@takes(FrameReadOptions)
def frame_signature(
    frame: pd.DataFrame,
    intervals: Sequence[Duration] | None = None,
    **options: Unpack[FrameReadOptions],
) -> pd.DataFrame:
    """Compute the mean daily variance at each sampling interval. Noise lifts the finest ones.

    This is `pdjumps.signature` for each asset of a frame.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.
    intervals
        As in `pdjumps.signature`.

    Returns
    -------
    pandas.DataFrame
        A column an asset, NaN where it has no such row.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> wide = pd.DataFrame({n: pdjumps.simulate_ticks(2, seed=n)["price"] for n in range(2)})
    >>> wide.tod.signature(["1s", "1min", "5min"]).shape
    (3, 2)
    """
    runner, rest = AssetRunner.parse(options)
    return runner.run(frame, _signature_job(rest, intervals)).side_by_side()
