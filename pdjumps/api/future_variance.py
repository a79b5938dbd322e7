"""The variance that follows each row: as it is forecast, and as it turned out."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, Unpack, get_args

import numpy as np
import pandas as pd

from pdjumps.clock.micros import DAY_US
from pdjumps.engine import data_warnings
from pdjumps.engine.detecting import find_jumps
from pdjumps.engine.each_asset import AssetRunner
from pdjumps.engine.forecasts import ForecastRequest, forecast_all
from pdjumps.engine.jobs import Job
from pdjumps.engine.keywords import (
    DetectOptions,
    Duration,
    ForecastOptions,
    FrameDetectOptions,
    FrameForecastOptions,
    Method,
    takes,
)
from pdjumps.engine.plan import DetectionPlan
from pdjumps.errors import InputError, check_choice
from pdjumps.frames.assets import OneAsset
from pdjumps.kernels.causal import WARMUP_DAYS
from pdjumps.kernels.measures.closures import LONGEST_HOLIDAY_DAYS
from pdjumps.layout.reading import Reading

VariancePart = Literal["total", "continuous", "jump"]


def _forecast_job(options: Mapping[str, Any], horizon: int | Duration) -> Job[pd.Series[float]]:
    if pd.api.types.is_list_like(horizon):
        raise InputError(
            f"forecast() takes one horizon. For several, use features(forecasts={horizon!r})."
        )
    rest = dict(options)
    request = ForecastRequest.parse([horizon], rest.pop("releases", None), "horizon")

    def analyse(reading: Reading) -> pd.Series[float]:
        placement = reading.placement
        reading.notices.extend(data_warnings.long_holes(reading))
        block = placement.block(placement.changes(reading.values.by_row, reading.bare_grid.kind))
        table = forecast_all(reading, request, WARMUP_DAYS, block)
        table[:, placement.provisional] = np.nan
        by_row = reading.observations_on_rows(table)[0]
        return pd.Series(by_row, reading.answer_index, name="forecast", copy=False)

    return Job.on_grid(DetectionPlan.parse(rest, causal=True), analyse)


@takes(ForecastOptions)
def forecast(
    series: OneAsset, horizon: int | Duration, **options: Unpack[ForecastOptions]
) -> pd.Series[float]:
    """Forecast the variance after each row, with no look-ahead and nothing to tune.

    This is the expected value of `pdjumps.forward_variance`: the recent level of volatility, times
    what is usual for the coming times of day and weekdays. **Nights are left out**; see
    `pdjumps.gaps`. Holidays and early closes are foreseen only with `calendar`.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Intraday prices, log prices or returns on a time index. NaN is a missing bar.
    horizon : int, str or Timedelta
        A number of bars, or trading time, which passes over closures. ``"1D"`` is one session.

    Returns
    -------
    pandas.Series
        A sum of squared returns on the original index, not annualised. A day's last row speaks of
        the next session. The first 20 days and rows off the grid are NaN.

    References
    ----------
    - Corsi (2009), *A simple approximate long-memory model of realized volatility*.
    - Patton (2011), *Volatility forecast comparison using imperfect volatility proxies*.

    Examples
    --------
    >>> import pdjumps
    >>> hour = pdjumps.simulate(60, seed=1)["price"].jumps.forecast("1h")
    >>> int(hour.isna().sum()) // 78
    20
    >>> bool(hour.at_time("09:30").mean() > hour.at_time("12:00").mean())
    True
    """
    return _forecast_job(options, horizon).run(series)


@takes(FrameForecastOptions)
def frame_forecast(
    frame: pd.DataFrame, horizon: int | Duration, **options: Unpack[FrameForecastOptions]
) -> Any:
    """Forecast the variance after each row, with no look-ahead and nothing to tune.

    This is `pdjumps.forecast` for each asset of a frame.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.
    horizon
        As in `pdjumps.forecast`.

    Returns
    -------
    pandas.DataFrame or pandas.Series
        On the original index: a column an asset, or one Series for a long frame.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> wide = pd.DataFrame({n: pdjumps.simulate(30, seed=n)["price"] for n in range(2)})
    >>> wide.tod.forecast("1D").count().tolist()
    [780, 780]
    """
    runner, rest = AssetRunner.parse(options)
    return runner.run(frame, _forecast_job(rest, horizon)).on_rows("forecast")


def _forward_variance_job(
    options: Mapping[str, Any], horizon: int | Duration, part: str, method: str
) -> Job[pd.Series[float]]:
    check_choice("part", part, get_args(VariancePart))
    plan = DetectionPlan.parse(options, method)
    return Job.on_grid(plan, lambda reading: _forward(reading, plan, horizon, part))


def _forward(reading: Reading, plan: DetectionPlan, horizon: Any, part: str) -> pd.Series[float]:
    """Sum the squared returns of the next `horizon`, as a difference of running sums."""
    placement, bars = reading.placement, reading.bars_in("horizon", horizon)
    span = placement.spans()
    squares, is_known = np.zeros(len(span)), np.ones(len(span), bool)
    squares[span > 0] = reading.sample.series(reading.sample.returns) ** 2
    if part != "total":
        found = find_jumps(reading, plan)
        is_jump = np.zeros(len(span), bool)
        is_jump[placement.observations_of(found.cells)] = True
        squares *= is_jump == (part == "jump")
        is_known[span > 0] = found.is_tested()
    is_known[1:] &= np.diff(placement.times) <= LONGEST_HOLIDAY_DAYS * DAY_US

    # Trading time counts intervals, so it stands still across nights and breaks.
    time, running, unknown = np.cumsum(span), np.cumsum(squares), np.cumsum(~is_known)
    end = np.minimum(time.searchsorted(time + bars), len(time) - 1)
    complete = (time[end] == time + bars) & (unknown[end] == unknown)
    sums = np.where(complete, running[end] - running, np.nan)
    return pd.Series(
        reading.observations_on_rows(sums[None])[0], reading.answer_index, name="forward_variance"
    )


@takes(DetectOptions)
def forward_variance(
    series: OneAsset,
    horizon: int | Duration,
    part: VariancePart = "total",
    *,
    method: Method = "mancini",
    **options: Unpack[DetectOptions],
) -> pd.Series[float]:
    """Sum the squared returns after each row: a model's target, which **looks ahead**.

    Never use it as an input. The row's own return is not in it. **Nights are left out**, so on
    stocks it falls well short of close-to-close variance: `pdjumps.gaps` has the rest.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Intraday prices, log prices or returns on a time index. NaN is a missing bar.
    horizon : int, str or Timedelta
        A number of bars, or trading time, which passes over closures. ``"1D"`` is one session.
    part : {"total", "continuous", "jump"}
        All the returns, those not flagged, or those flagged.
    method : {"mancini", "lee_mykland", "adaptive"}
        The detector that splits them.

    Returns
    -------
    pandas.Series
        On the original index, not annualised. It is NaN where the sum would be incomplete: the
        data end or have a hole of weeks, or the horizon's last bar is missing.

    Examples
    --------
    >>> import pdjumps
    >>> target = pdjumps.simulate(30, seed=1)["price"].jumps.forward_variance("1h")
    >>> int(target.isna().sum())
    12
    """
    return _forward_variance_job(options, horizon, part, method).run(series)


@takes(FrameDetectOptions)
def frame_forward_variance(
    frame: pd.DataFrame,
    horizon: int | Duration,
    part: VariancePart = "total",
    *,
    method: Method = "mancini",
    **options: Unpack[FrameDetectOptions],
) -> Any:
    """Sum the squared returns after each row: a model's target, which **looks ahead**.

    This is `pdjumps.forward_variance` for each asset of a frame.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.
    horizon, part, method
        As in `pdjumps.forward_variance`.

    Returns
    -------
    pandas.DataFrame or pandas.Series
        On the original index: a column an asset, or one Series for a long frame.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> wide = pd.DataFrame({n: pdjumps.simulate(30, seed=n)["price"] for n in range(2)})
    >>> wide.tod.forward_variance("1h").isna().sum().tolist()
    [12, 12]
    """
    runner, rest = AssetRunner.parse(options)
    job = _forward_variance_job(rest, horizon, part, method)
    return runner.run(frame, job).on_rows("forward_variance")
