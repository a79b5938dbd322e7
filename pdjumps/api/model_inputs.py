"""Inputs for models, by bar and by day. None uses a value stamped after the row it describes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pdjumps.engine.detecting import (
    calibrator_of,
    check_causal,
    find_jumps,
    given_tod,
    outlasts_warmup,
    warmup_message,
)
from pdjumps.engine.each_asset import AssetRunner
from pdjumps.engine.forecasts import forecast_all
from pdjumps.engine.jobs import Job
from pdjumps.engine.keywords import (
    BarFeatureOptions,
    FeatureOptions,
    FrameBarFeatureOptions,
    FrameFeatureOptions,
    Method,
    takes,
)
from pdjumps.engine.plan import DetectionPlan
from pdjumps.errors import Notice
from pdjumps.frames.assets import OneAsset
from pdjumps.kernels import model_inputs
from pdjumps.kernels.causal import NEVER, FeatureStream
from pdjumps.layout.reading import Reading


def features_job(plan: DetectionPlan) -> Job[pd.DataFrame]:
    """Make the job that describes each of an asset's bars, by a causal plan."""

    def analyse(reading: Reading) -> pd.DataFrame:
        check_causal(reading, plan)
        placement, grid = reading.placement, reading.bare_grid
        # A `Monitor` feeds the same stream a bar at a time, so the two cannot disagree.
        stream = FeatureStream.new(
            plan.detector, calibrator_of(plan, grid, given_tod(reading, plan))
        )
        block = placement.block(placement.changes(reading.values.by_row, grid.kind))
        stream, _, table = stream.advance(block)
        if stream.causal.state["first_day"][0] == NEVER:
            reading.notices.append(Notice("warmup", warmup_message(reading.sample, plan)))
        table = table[:, 0]
        if plan.request.horizons:
            table = np.vstack([table, forecast_all(reading, plan.request, plan.warmup, block)])
        table[:, placement.provisional] = np.nan
        by_row = reading.observations_on_rows(table)
        return pd.DataFrame(
            by_row.T, reading.answer_index, pd.Index(plan.feature_columns), copy=False
        )

    return Job.on_grid(plan, analyse)


@takes(BarFeatureOptions)
def features(
    series: OneAsset, method: Method = "adaptive", **options: Unpack[BarFeatureOptions]
) -> pd.DataFrame:
    """Describe each bar with no look-ahead: a row depends on no value stamped after it.

    A bar stamped at its start is only known at its end, and so are its features.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Intraday prices, log prices or returns on a time index. NaN is a missing bar.
    method : {"adaptive", "lee_mykland", "mancini"}
        The detector, in its causal form.

    Returns
    -------
    pandas.DataFrame
        Floats on the original index. The warm-up (20 days by default) and rows off the grid
        are NaN. The first three columns below are NaN on a day's opening row too.

        - ``standardized_return``: the return over the deviation expected before it.
        - ``threshold_ratio``: the absolute return over its threshold.
        - ``tod_factor``: the slot's variance factor, from earlier days.
        - ``spot_volatility``: that expected deviation, annualised.
        - ``jump``, ``jump_size``: 1 and the signed return at a jump, else 0.
        - ``days_since_jump``: in trading days; until the first jump, since the warm-up.
        - ``up_intensity``, ``down_intensity``: jumps a day, with a half-life of one day.
        - ``jump_count_1d``, ``jump_count_5d``, ``jump_count_22d``: over trailing windows.
        - ``continuous_today``, ``jump_today``: today's squared returns so far, split.
        - ``forecast_1h`` and the like: `pdjumps.forecast`, for each horizon in `forecasts`.

    Examples
    --------
    >>> import pdjumps
    >>> prices = pdjumps.simulate(40, seed=1)["price"]
    >>> whole, start = prices.jumps.features(), prices[:2000].jumps.features()
    >>> whole[:2000].equals(start)
    True
    """
    return features_job(DetectionPlan.parse(options, method, causal=True)).run(series)


@takes(FrameBarFeatureOptions)
def frame_features(
    frame: pd.DataFrame, method: Method = "adaptive", **options: Unpack[FrameBarFeatureOptions]
) -> pd.DataFrame:
    """Describe each bar with no look-ahead: a row depends on no value stamped after it.

    This is `pdjumps.features` for each asset of a frame.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.
    method
        As in `pdjumps.features`.

    Returns
    -------
    pandas.DataFrame
        On the original index: the same columns for a long frame, else (asset, feature) ones.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> wide = pd.DataFrame({n: pdjumps.simulate(30, seed=n)["price"] for n in range(2)})
    >>> wide.tod.features()[1].shape
    (2340, 14)
    """
    runner, rest = AssetRunner.parse(options)
    job = features_job(DetectionPlan.parse(rest, method, causal=True))
    return runner.run(frame, job).columns_on_rows()


def _daily_features_job(options: Mapping[str, Any], method: str) -> Job[pd.DataFrame]:
    plan = DetectionPlan.parse(options, method, causal=True)

    def analyse(reading: Reading) -> pd.DataFrame:
        columns = pd.Index(model_inputs.DAILY_COLUMNS)
        if not outlasts_warmup(reading, plan):
            return pd.DataFrame(np.nan, reading.days, columns)
        table = model_inputs.daily_features(reading.sample, find_jumps(reading, plan))
        return pd.DataFrame(table.T, reading.days, columns, copy=False)

    return Job.on_grid(plan, analyse)


@takes(FeatureOptions)
def daily_features(
    series: OneAsset, method: Method = "adaptive", **options: Unpack[FeatureOptions]
) -> pd.DataFrame:
    """Describe each day as it is known at its close, for a HAR-CJ regression or the like.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Intraday prices, log prices or returns on a time index. NaN is a missing bar.
    method : {"adaptive", "lee_mykland", "mancini"}
        The detector, in its causal form.

    Returns
    -------
    pandas.DataFrame
        By day, not annualised: ``rv``; its parts ``continuous`` and ``jump`` (the squared
        returns not flagged and flagged); ``rs_up``, ``rs_down`` and their difference
        ``signed_jump``; and ``jump_count``. Each comes as ``_1d``, ``_5d`` and ``_22d``
        means, NaN until the window is clear of the warm-up.

    References
    ----------
    - Corsi (2009), *A simple approximate long-memory model of realized volatility*.
    - Andersen, Bollerslev and Diebold (2007), *Roughing it up*.

    Examples
    --------
    >>> import pdjumps
    >>> days = pdjumps.simulate(60, seed=1)["price"].jumps.daily_features()
    >>> int(days["continuous_1d"].isna().sum()), int(days["continuous_22d"].isna().sum())
    (20, 41)
    """
    return _daily_features_job(options, method).run(series)


@takes(FrameFeatureOptions)
def frame_daily_features(
    frame: pd.DataFrame, method: Method = "adaptive", **options: Unpack[FrameFeatureOptions]
) -> pd.DataFrame:
    """Describe each day as it is known at its close, for a HAR-CJ regression or the like.

    This is `pdjumps.daily_features` for each asset of a frame.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.
    method
        As in `pdjumps.daily_features`.

    Returns
    -------
    pandas.DataFrame
        The assets' tables, stacked under an ``asset`` level.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> wide = pd.DataFrame({n: pdjumps.simulate(30, seed=n)["price"] for n in range(2)})
    >>> wide.tod.daily_features()["rv_1d"].unstack("asset").count().tolist()
    [10, 10]
    """
    runner, rest = AssetRunner.parse(options)
    return runner.run(frame, _daily_features_job(rest, method)).stacked()
