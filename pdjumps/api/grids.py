"""How the data were read: the grid that was inferred, and the returns on it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, Unpack

import pandas as pd

from pdjumps.engine.each_asset import AssetRunner
from pdjumps.engine.jobs import Job
from pdjumps.engine.keywords import FrameReadOptions, ReadOptions, takes
from pdjumps.frames.assets import OneAsset
from pdjumps.inference.settings import MarketSettings
from pdjumps.layout.reading import Reading
from pdjumps.layout.specification import Grid


def _grid_job(options: Mapping[str, Any]) -> Job[Grid]:
    return Job.on_grid(MarketSettings.parse(options), lambda reading: reading.grid)


@takes(ReadOptions)
def grid(series: OneAsset, **options: Unpack[ReadOptions]) -> Grid:
    """Infer the days, slots and clock of a Series, as a value that any call takes as ``grid=``.

    Every other call takes the same keywords. Each is inferred when left out.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Intraday prices, log prices or returns on a time index. NaN is a missing bar.

    Returns
    -------
    Grid

    Raises
    ------
    InputError
        If the input cannot be read without guessing.

    Examples
    --------
    >>> import pdjumps
    >>> prices = pdjumps.simulate(30, seed=1)["price"]
    >>> prices.jumps.grid(interval="15min", session=("10:00", "15:00"))
    Grid: 30 days of 20 slots
    ...
    """
    return _grid_job(options).run(series)


@takes(FrameReadOptions)
def frame_grid(frame: pd.DataFrame, **options: Unpack[FrameReadOptions]) -> dict[Hashable, Grid]:
    """Infer each asset's days, slots and clock, as a value that any call takes as ``grid=``.

    This is `pdjumps.grid` for each asset of a frame.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.

    Returns
    -------
    dict
        Each asset's `Grid`. Any call on the frame takes it as ``grid=``.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> wide = pd.DataFrame({n: pdjumps.simulate(30, seed=n)["price"] for n in range(2)})
    >>> wide.tod.grid()[1].interval
    Timedelta('0 days 00:05:00')
    """
    runner, rest = AssetRunner.parse(options)
    return runner.run(frame, _grid_job(rest)).answers


def _returns_job(options: Mapping[str, Any]) -> Job[pd.Series[float]]:
    def analyse(reading: Reading) -> pd.Series[float]:
        return reading.row_series(reading.sample.returns, "returns")

    return Job.on_grid(MarketSettings.parse(options), analyse)


@takes(ReadOptions)
def returns(series: OneAsset, **options: Unpack[ReadOptions]) -> pd.Series[float]:
    """Compute intraday log returns, leaving out those across a close or a break.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Intraday prices, log prices or returns on a time index. NaN is a missing bar.

    Returns
    -------
    pandas.Series
        On the original index; NaN where no return ends.

    Examples
    --------
    >>> import pdjumps
    >>> int(pdjumps.simulate(30, seed=1)["price"].jumps.returns().isna().sum())
    30
    """
    return _returns_job(options).run(series)


@takes(FrameReadOptions)
def frame_returns(frame: pd.DataFrame, **options: Unpack[FrameReadOptions]) -> Any:
    """Compute intraday log returns, leaving out those across a close or a break.

    This is `pdjumps.returns` for each asset of a frame.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.

    Returns
    -------
    pandas.DataFrame or pandas.Series
        On the original index: a column an asset, or one Series for a long frame.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> wide = pd.DataFrame({n: pdjumps.simulate(30, seed=n)["price"] for n in range(2)})
    >>> wide.tod.returns().count().tolist()
    [2310, 2310]
    """
    runner, rest = AssetRunner.parse(options)
    return runner.run(frame, _returns_job(rest)).on_rows()
