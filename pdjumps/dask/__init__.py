"""`.tod` on Dask DataFrames. Each asset's rows are gathered, and pandas does the rest.

Examples
--------
>>> import dask.dataframe as dd, pandas as pd, pdjumps.dask
>>> paths = [pdjumps.simulate(30, seed=s).assign(symbol=n) for s, n in enumerate("AB")]
>>> bars = dd.from_pandas(pd.concat(paths), npartitions=3)
>>> bars.tod.realized(by="symbol").compute().shape
(60, 15)
"""

from __future__ import annotations

from typing import Any, Unpack

from pdjumps.accessors import Accessor, method
from pdjumps.api.daily import realized_job
from pdjumps.api.detection import result_job
from pdjumps.api.model_inputs import features_job
from pdjumps.api.tick_events import JUMP_COLUMNS, burst_columns, drift_bursts_job, tick_jumps_job
from pdjumps.api.tick_variances import VARIANCE_COLUMNS, tick_realized_job
from pdjumps.engine.each_asset import AssetRunner
from pdjumps.engine.keywords import (
    FrameBarFeatureOptions,
    FrameDetectOptions,
    FrameReadOptions,
    Method,
    takes,
)
from pdjumps.engine.plan import DetectionPlan
from pdjumps.errors import import_extra
from pdjumps.kernels.measures.daily import MEASURES
from pdjumps.results.jump_result import EVENT_COLUMNS

dd = import_extra("dask.dataframe", "dask[dataframe,distributed]", "dask")

from pdjumps.dask._graphs import graph_by_asset, graph_by_day  # noqa: E402

__all__ = ["drift_bursts", "events", "features", "realized", "tick_jumps", "tick_realized"]


@takes(FrameDetectOptions)
def events(
    frame: Any,
    method: Method = "mancini",
    *,
    partitioned: bool = False,
    **options: Unpack[FrameDetectOptions],
) -> Any:
    """List each asset's jumps, lazily. **Looks ahead** unless ``causal=True``.

    Parameters
    ----------
    frame : dask.dataframe.DataFrame
        Long with `by`, or a column an asset. Partitions may cut through days and assets.
    method : {"mancini", "lee_mykland", "adaptive"}
        The detector.
    partitioned : bool
        Promise that no asset is in two partitions, which saves moving the rows. It is not
        checked, and not needed for Parquet files that hold one asset each.

    Returns
    -------
    dask.dataframe.DataFrame
        ``asset`` and the columns of `JumpResult.events`, indexed by the stamps.

    Examples
    --------
    >>> import dask.dataframe as dd, pdjumps.dask
    >>> bars = dd.from_pandas(pdjumps.simulate(30, seed=1), npartitions=2)
    >>> bars.tod.events().columns[:3].tolist()
    ['asset', 'day', 'size']
    """
    runner, rest = AssetRunner.parse(options)
    job = result_job(rest, method).then(lambda result: result.events)
    return graph_by_asset(frame, runner, job, EVENT_COLUMNS, False, partitioned)


@takes(FrameReadOptions)
def realized(
    frame: Any,
    *,
    alpha: float = 0.01,
    partitioned: bool = False,
    **options: Unpack[FrameReadOptions],
) -> Any:
    """Compute each asset's daily realized measures, lazily.

    Parameters
    ----------
    frame : dask.dataframe.DataFrame
        Long with `by`, or a column an asset. Partitions may cut through days and assets.
    alpha : float
        As in `pdjumps.realized`.
    partitioned : bool
        Promise that no asset is in two partitions, which saves moving the rows. It is not
        checked, and not needed for Parquet files that hold one asset each.

    Returns
    -------
    dask.dataframe.DataFrame
        ``asset`` and the columns of `pdjumps.realized`, indexed by day.

    Examples
    --------
    >>> import dask.dataframe as dd, pdjumps.dask
    >>> len(dd.from_pandas(pdjumps.simulate(30, seed=1), npartitions=2).tod.realized().compute())
    30
    """
    runner, rest = AssetRunner.parse(options)
    job = realized_job(rest, alpha)
    return graph_by_asset(frame, runner, job, MEASURES, True, partitioned)


@takes(FrameBarFeatureOptions)
def features(
    frame: Any,
    method: Method = "adaptive",
    *,
    partitioned: bool = False,
    **options: Unpack[FrameBarFeatureOptions],
) -> Any:
    """Describe each bar of each asset with no look-ahead, lazily.

    Parameters
    ----------
    frame : dask.dataframe.DataFrame
        Long with `by`, or a column an asset. Partitions may cut through days and assets.
    method : {"mancini", "lee_mykland", "adaptive"}
        The detector.
    partitioned : bool
        Promise that no asset is in two partitions, which saves moving the rows. It is not
        checked, and not needed for Parquet files that hold one asset each.

    Returns
    -------
    dask.dataframe.DataFrame
        ``asset`` and the columns of `pdjumps.features`, indexed by the stamps, asset by asset.

    Examples
    --------
    >>> import dask.dataframe as dd, pdjumps.dask
    >>> len(dd.from_pandas(pdjumps.simulate(30, seed=1), npartitions=2).tod.features().compute())
    2340
    """
    runner, rest = AssetRunner.parse(options)
    plan = DetectionPlan.parse(rest, method, causal=True)
    columns = dict.fromkeys(plan.feature_columns, "f8")
    return graph_by_asset(frame, runner, features_job(plan), columns, False, partitioned)


@takes(FrameReadOptions)
def tick_realized(
    frame: Any,
    *,
    tick: float | None = None,
    truncate: bool = False,
    **options: Unpack[FrameReadOptions],
) -> Any:
    """Estimate daily variances from ticks, lazily. A worker needs only one asset's day at a time.

    Parameters
    ----------
    frame : dask.dataframe.DataFrame
        Ticks: long with `by`, or a column an asset. Partitions may cut through days and assets.
    tick, truncate
        As in `pdjumps.tick_realized`.

    Returns
    -------
    dask.dataframe.DataFrame
        ``asset`` and the columns of `pdjumps.tick_realized`, indexed by day, in no order.

    Examples
    --------
    >>> import dask.dataframe as dd, pdjumps.dask
    >>> ticks = dd.from_pandas(pdjumps.simulate_ticks(3, seed=1), npartitions=2)
    >>> len(ticks.tod.tick_realized().compute())
    3
    """
    runner, rest = AssetRunner.parse(options)
    job = tick_realized_job(rest, tick, truncate)
    return graph_by_day(frame, runner, job, lambda _: VARIANCE_COLUMNS, None)


@takes(FrameReadOptions)
def tick_jumps(
    frame: Any,
    alpha: float = 0.01,
    *,
    tick: float | None = None,
    **options: Unpack[FrameReadOptions],
) -> Any:
    """Date jumps to the tick, lazily. A worker needs only a day of one asset at a time.

    Parameters
    ----------
    frame : dask.dataframe.DataFrame
        Ticks: long with `by`, or a column an asset. Partitions may cut through days and assets.
    alpha, tick
        As in `pdjumps.tick_jumps`.

    Returns
    -------
    dask.dataframe.DataFrame
        ``asset`` and the columns of `pdjumps.tick_jumps`, indexed by the stamps, in no order.

    Examples
    --------
    >>> import dask.dataframe as dd, pdjumps.dask
    >>> ticks = dd.from_pandas(pdjumps.simulate_ticks(3, seed=1, jump_rate=1), npartitions=2)
    >>> len(ticks.tod.tick_jumps().compute()) > 0
    True
    """
    runner, rest = AssetRunner.parse(options)
    job = tick_jumps_job(rest, alpha, tick)
    return graph_by_day(frame, runner, job, lambda _: JUMP_COLUMNS, "stamps")


@takes(FrameReadOptions)
def drift_bursts(frame: Any, alpha: float = 0.01, **options: Unpack[FrameReadOptions]) -> Any:
    """Find flash crashes and rallies, lazily. A worker needs only a day of one asset at a time.

    Parameters
    ----------
    frame : dask.dataframe.DataFrame
        Ticks: long with `by`, or a column an asset. Partitions may cut through days and assets.
    alpha
        As in `pdjumps.drift_bursts`.

    Returns
    -------
    dask.dataframe.DataFrame
        ``asset`` and the columns of `pdjumps.drift_bursts`, indexed by the peaks, in no order.

    Examples
    --------
    >>> import dask.dataframe as dd, pdjumps.dask
    >>> ticks = dd.from_pandas(pdjumps.simulate_ticks(3, seed=1), npartitions=2)
    >>> len(ticks.tod.drift_bursts().compute())
    0
    """
    runner, rest = AssetRunner.parse(options)
    job = drift_bursts_job(rest, alpha)
    return graph_by_day(frame, runner, job, burst_columns, "peak")


@dd.extensions.register_dataframe_accessor("tod")
class DaskTodAccessor(Accessor):
    """Lazy jump detection on every asset of a Dask DataFrame."""

    events = method(events)
    realized = method(realized)
    features = method(features)
    tick_realized = method(tick_realized)
    tick_jumps = method(tick_jumps)
    drift_bursts = method(drift_bursts)
