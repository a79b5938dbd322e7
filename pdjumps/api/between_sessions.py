"""The moves across nights, weekends and breaks, which the detectors leave untested."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pdjumps.clock.micros import HOUR_US
from pdjumps.engine.each_asset import AssetRunner
from pdjumps.engine.jobs import Job
from pdjumps.engine.keywords import FrameReadOptions, ReadOptions, takes
from pdjumps.errors import check_number
from pdjumps.frames.assets import OneAsset
from pdjumps.inference.settings import MarketSettings
from pdjumps.kernels.measures import closures
from pdjumps.kernels.measures.closures import GAP_ALPHA
from pdjumps.layout.reading import Reading


def _gaps_job(options: Mapping[str, Any], alpha: float) -> Job[pd.DataFrame]:
    check_number("alpha", alpha, 0, 1)
    return Job.on_grid(MarketSettings.parse(options), lambda reading: _test_gaps(reading, alpha))


def _test_gaps(reading: Reading, alpha: float) -> pd.DataFrame:
    placement, grid = reading.placement, reading.bare_grid
    change, rows = placement.changes(reading.values.by_row, grid.kind), placement.rows()
    block = placement.block(change)
    # With returns as input, an opening price is only implied, so the move up to it is unknown.
    change = np.where((rows < 0) | np.isnan(reading.values.by_row[rows]), np.nan, change)
    # The first row follows no closure, and the step to a new contract is no move.
    change[0] = change[placement.rolls] = np.nan
    dates = placement.observation_dates()
    elapsed, new_date = np.diff(placement.times, prepend=0), np.diff(dates, prepend=0) != 0
    kind = closures.closure_kinds(block.span[0], change, elapsed / HOUR_US, new_date)
    found = closures.judge_gaps(
        closures.no_gaps(), block, change[None], kind[None], reading.sample.slots
    )[1]
    is_gap = kind != closures.NO_CLOSURE
    found = closures.GapTests._make(field[0, is_gap] for field in found)
    columns = closures.gap_columns(
        kind[is_gap], change[is_gap], found, alpha, grid.kind != "levels"
    )
    return pd.DataFrame(columns, reading.index[rows[is_gap]])


@takes(ReadOptions)
def gaps(
    series: OneAsset, *, alpha: float = GAP_ALPHA, **options: Unpack[ReadOptions]
) -> pd.DataFrame:
    """Test the move across each night, weekend and break. A row uses nothing after it.

    Each is scaled by the last week's volatility, and held against the 60 gaps of its kind before
    it. The first five have no verdict.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Intraday prices or log prices, or returns that include the overnight ones.
    alpha : float
        The chance of flagging an ordinary gap.

    Returns
    -------
    pandas.DataFrame
        Indexed by the first row after the closure: its ``kind`` (``"night"``, ``"break"``,
        ``"weekend"``, which covers holidays, or ``"hole"`` for two weeks or more with no data,
        which is not tested); the log ``return``; ``statistic``, in usual deviations; ``pvalue``;
        ``jump``; and ``split``, if it is near a usual ratio such as 2 or 4.

    Examples
    --------
    >>> import pdjumps
    >>> prices = pdjumps.simulate(60, seed=1)["price"]
    >>> prices["2020-03-04":] *= 0.8
    >>> prices.jumps.gaps().query("jump").index.tolist()
    [Timestamp('2020-03-04 09:30:00')]
    """
    return _gaps_job(options, alpha).run(series)


@takes(FrameReadOptions)
def frame_gaps(
    frame: pd.DataFrame, *, alpha: float = GAP_ALPHA, **options: Unpack[FrameReadOptions]
) -> pd.DataFrame:
    """Test the move across each night, weekend and break. A row uses nothing after it.

    This is `pdjumps.gaps` for each asset of a frame.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.
    alpha
        As in `pdjumps.gaps`.

    Returns
    -------
    pandas.DataFrame
        The assets' tables, stacked under an ``asset`` level.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> wide = pd.DataFrame({n: pdjumps.simulate(30, seed=n)["price"] for n in range(2)})
    >>> wide.tod.gaps().groupby("asset").size().tolist()
    [29, 29]
    """
    runner, rest = AssetRunner.parse(options)
    return runner.run(frame, _gaps_job(rest, alpha)).stacked()
