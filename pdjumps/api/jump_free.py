"""A Series without its jumps: the spot variance of the rest, and the path that is left."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

import pandas as pd

from pdjumps.engine.detecting import find_jumps
from pdjumps.engine.each_asset import AssetRunner
from pdjumps.engine.jobs import Job
from pdjumps.engine.keywords import DetectOptions, Duration, FrameDetectOptions, Method, takes
from pdjumps.engine.plan import DetectionPlan
from pdjumps.errors import InputError
from pdjumps.frames.assets import OneAsset
from pdjumps.kernels import detection
from pdjumps.layout.reading import Reading


def _spot_variance_job(
    options: Mapping[str, Any], bandwidth: int | Duration, method: str
) -> Job[pd.Series[float]]:
    plan = DetectionPlan.parse(options, method)
    if plan.causal:
        raise InputError(
            "spot_variance() averages over a window ahead, so it cannot be causal. "
            "Use features()['spot_volatility'] ** 2."
        )

    def analyse(reading: Reading) -> pd.Series[float]:
        window = reading.bars_in("bandwidth", bandwidth)
        found = find_jumps(reading, plan)
        table = detection.spot_variance(reading.sample, found.cells, found.epochs[0].tod, window)
        return reading.row_series(table, "spot_variance")

    return Job.on_grid(plan, analyse)


@takes(DetectOptions)
def spot_variance(
    series: OneAsset,
    bandwidth: int | Duration = "1D",
    *,
    method: Method = "mancini",
    **options: Unpack[DetectOptions],
) -> pd.Series[float]:
    """Estimate the annualised variance, without jumps, over the window that each return opens.

    The window runs **forward**, as in the paper, so this always looks ahead. At the end of the
    data it reaches back instead, and keeps its length. `features` has a spot volatility that never
    looks ahead.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Intraday prices, log prices or returns on a time index. NaN is a missing bar.
    bandwidth : int, str or Timedelta
        The window, as a number of bars or in trading time. ``"1D"`` is one session.
    method : {"mancini", "lee_mykland", "adaptive"}
        The detector.

    Returns
    -------
    pandas.Series
        On the original index; NaN where no return ends.

    References
    ----------
    - Mancini, *Jump detection in financial asset prices that exhibit U-shape volatility*,
      arXiv:2508.18876.

    Examples
    --------
    >>> import numpy as np, pdjumps
    >>> prices = pdjumps.simulate(30, seed=1)["price"]
    >>> bool(np.isclose(prices.jumps.spot_variance().iloc[1], prices.jumps.sigma2().iloc[0]))
    True
    """
    return _spot_variance_job(options, bandwidth, method).run(series)


@takes(FrameDetectOptions)
def frame_spot_variance(
    frame: pd.DataFrame,
    bandwidth: int | Duration = "1D",
    *,
    method: Method = "mancini",
    **options: Unpack[FrameDetectOptions],
) -> Any:
    """Estimate the annualised variance, without jumps, over the window that each return opens.

    This is `pdjumps.spot_variance` for each asset of a frame.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.
    bandwidth, method
        As in `pdjumps.spot_variance`.

    Returns
    -------
    pandas.DataFrame or pandas.Series
        On the original index: a column an asset, or one Series for a long frame.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> wide = pd.DataFrame({n: pdjumps.simulate(30, seed=n)["price"] for n in range(2)})
    >>> wide.tod.spot_variance("1h").shape
    (2340, 2)
    """
    runner, rest = AssetRunner.parse(options)
    return runner.run(frame, _spot_variance_job(rest, bandwidth, method)).on_rows("spot_variance")


def _remove_job(options: Mapping[str, Any], method: str) -> Job[pd.Series[float]]:
    plan = DetectionPlan.parse(options, method)

    def analyse(reading: Reading) -> pd.Series[float]:
        cells = find_jumps(reading, plan).cells
        return pd.Series(reading.with_flat_returns(cells), reading.answer_index, name=reading.name)

    return Job.on_grid(plan, analyse)


@takes(DetectOptions)
def remove(
    series: OneAsset, method: Method = "mancini", **options: Unpack[DetectOptions]
) -> pd.Series[float]:
    """Take the jumps out of the input. Looks ahead, as `detect` does.

    A flagged return becomes zero. Prices keep their first value and every other return,
    the overnight ones included. With ``interval=``, the price stays flat over the whole of a
    flagged interval.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Intraday prices, log prices or returns on a time index. NaN is a missing bar.
    method : {"mancini", "lee_mykland", "adaptive"}
        The detector.

    Returns
    -------
    pandas.Series
        Of the same kind as the input, on its index; NaN where it is NaN.

    Examples
    --------
    >>> import pdjumps
    >>> prices = pdjumps.simulate(100, seed=1)["price"]
    >>> smooth = prices.jumps.remove()
    >>> bool(smooth.jumps.returns()[prices.jumps.flags()].abs().max() < 1e-12)
    True
    """
    return _remove_job(options, method).run(series)


@takes(FrameDetectOptions)
def frame_remove(
    frame: pd.DataFrame, method: Method = "mancini", **options: Unpack[FrameDetectOptions]
) -> Any:
    """Take the jumps out of the input. Looks ahead, as `detect` does.

    This is `pdjumps.remove` for each asset of a frame.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.
    method
        As in `pdjumps.remove`.

    Returns
    -------
    pandas.DataFrame or pandas.Series
        On the original index: a column an asset, or one Series for a long frame.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> wide = pd.DataFrame({n: pdjumps.simulate(30, seed=n)["price"] for n in range(2)})
    >>> wide.tod.remove().iloc[0].round().tolist()
    [100.0, 100.0]
    """
    runner, rest = AssetRunner.parse(options)
    return runner.run(frame, _remove_job(rest, method)).on_rows()
