"""Bad prints: prices in the data at which nobody traded."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pdjumps.clock.micros import MINUTE_US
from pdjumps.engine.each_asset import AssetRunner
from pdjumps.engine.jobs import Job
from pdjumps.engine.keywords import FrameReadOptions, ReadOptions, takes
from pdjumps.engine.mixed_assets import blaming_mixed_assets, mixed_assets
from pdjumps.errors import Notice
from pdjumps.frames.assets import OneAsset
from pdjumps.inference.infer_grid import read
from pdjumps.inference.infer_timetable import for_ticks_too
from pdjumps.inference.kinds import infer_kind
from pdjumps.inference.settings import MarketSettings
from pdjumps.inference.spacing import find_spacing
from pdjumps.kernels.measures.spikes import find_spikes
from pdjumps.kernels.sample import Bools, Floats, Ints
from pdjumps.kernels.ticks import cleaning
from pdjumps.layout.reading import check_positive
from pdjumps.layout.specification import Kind
from pdjumps.layout.values import Values

# Any move is possible across a closure, which is a pause of at least 45 minutes and three bars.
_CLOSURE_US, _CLOSURE_BARS = 45 * MINUTE_US, 3
# If a larger share of the values is negative, they are not prices with a few bad prints.
_MOST_NOT_POSITIVE = 0.02


def _marked(values: Values, settings: MarketSettings) -> tuple[pd.Series[bool], list[Notice]]:
    """Mark the bad prints, and warn if they may be another asset's prices."""
    mixed = mixed_assets(values, settings)
    # Mixed assets can pass for huge returns, whose overflow would only hide the cause.
    with blaming_mixed_assets(values, settings), np.errstate(all="ignore" if mixed else None):
        bad, notices = _find_bad(values, settings)
    return bad, [*mixed, *notices]


def _find_bad(values: Values, settings: MarketSettings) -> tuple[pd.Series[bool], list[Notice]]:
    """Mark the bad prints. No grid is inferred, so rows outside the usual hours are judged too."""
    kind = settings.grid.kind if settings.grid else settings.kind or infer_kind(values)[0]
    bad = np.zeros(len(values.by_row), bool)
    if kind == "prices" and values.lowest <= 0:
        if np.mean(values.by_time < 0) > _MOST_NOT_POSITIVE:
            check_positive(values, kind)
        bad, values = values.by_row <= 0, values.where(values.by_time > 0)
        values = replace(values, by_row=np.where(bad, np.nan, values.by_row), lowest=np.inf)

    spacing, notices = find_spacing(values.stamps.times), []
    stamps = values.stamps.one_per_bar(spacing)[0]
    if settings.session is not None or settings.calendar is not None:
        reading = read(values, for_ticks_too(settings, values.stamps))
        stamps = reading.placement.stamps.take(reading.placement.in_session.positions())
        stamps, notices = (
            stamps if stamps.added is None else stamps.where(~stamps.added),
            reading.notices,
        )

    rows = stamps.all_rows()
    path = np.cumsum(values.by_row[rows]) if kind == "returns" else values.by_row[rows]
    gaps = np.diff(stamps.times, prepend=stamps.times[0] - 2 * _CLOSURE_US * _CLOSURE_BARS)
    if spacing is None:
        found = _among_ticks(stamps.times, path, gaps >= _CLOSURE_US, kind)
    else:
        closures = (gaps >= _CLOSURE_US) & (gaps >= _CLOSURE_BARS * spacing.step)
        levels = np.log(path) if kind == "prices" else path
        found = find_spikes(levels, np.maximum(gaps / spacing.step, 1), closures)
    if kind == "returns":
        # A bad price spoils the return that leaves it, too.
        found[1:] |= found[:-1].copy()
    bad[rows[found]] = True
    return pd.Series(bad, values.answer_index, bool, "bad_prints"), notices


def _among_ticks(times: Ints, path: Floats, after_closure: Bools, kind: Kind) -> Bools:
    """Run the rule for ticks on each session. It needs positive prices, whatever the input."""
    prices = (
        path - path.min() + 1 if kind == "levels" else path if kind == "prices" else np.exp(path)
    )
    days = np.flatnonzero(after_closure)[1:]
    parts = zip(np.split(times, days), np.split(prices, days), strict=True)
    return np.concatenate([cleaning.bad_ticks(*day) for day in parts])


def _blanked(values: Values, settings: MarketSettings) -> tuple[pd.Series[float], list[Notice]]:
    bad, notices = _marked(values, settings)
    return pd.Series(
        np.where(bad, np.nan, values.by_row), values.answer_index, name=values.name
    ), notices


@takes(ReadOptions)
def bad_prints(series: OneAsset, **options: Unpack[ReadOptions]) -> pd.Series[bool]:
    """Mark the prices that leap away from a calm path and straight back. This **looks ahead**.

    Among bars these are spikes of one to three rows, alternating ones, and a day's first or last
    price if the night undoes it. A jump, or a crash that rebounds by steps, is not marked. A tick
    is marked if it lies ten mean deviations from the median of its 50 neighbours. A price of zero
    or less is always bad. With ``session=`` or ``calendar=``, only those hours are judged.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Intraday prices, log prices or returns. A bad price spoils two returns; both are marked.

    Returns
    -------
    pandas.Series of bool
        On the original index.

    References
    ----------
    - Barndorff-Nielsen, Hansen, Lunde and Shephard (2009), *Realized kernels in practice: trades
      and quotes*.

    Examples
    --------
    >>> import pdjumps
    >>> prices = pdjumps.simulate(30, seed=1)["price"]
    >>> prices.iloc[500] *= 1.05
    >>> prices[prices.jumps.bad_prints()].index.tolist() == [prices.index[500]]
    True
    """
    return Job(MarketSettings.parse(options), _marked).run(series)


@takes(FrameReadOptions)
def frame_bad_prints(frame: pd.DataFrame, **options: Unpack[FrameReadOptions]) -> Any:
    """Mark the prices that leap away from a calm path and straight back. This **looks ahead**.

    This is `pdjumps.bad_prints` for each asset of a frame.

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
    >>> wide.tod.bad_prints().sum().tolist()
    [0, 0]
    """
    runner, rest = AssetRunner.parse(options)
    return runner.run(frame, Job(MarketSettings.parse(rest), _marked)).on_rows("bad_prints")


@takes(ReadOptions)
def clean(series: OneAsset, **options: Unpack[ReadOptions]) -> pd.Series[float]:
    """Blank the rows that `bad_prints` marks. **Looks ahead**, by a few rows.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Intraday prices, log prices or returns.

    Returns
    -------
    pandas.Series
        The input as floats, with NaN for its bad prints.

    Examples
    --------
    >>> import pdjumps
    >>> prices = pdjumps.simulate(30, seed=1)["price"]
    >>> prices.iloc[500] *= 1.05
    >>> int(prices.jumps.clean().isna().sum())
    1
    """
    return Job(MarketSettings.parse(options), _blanked).run(series)


@takes(FrameReadOptions)
def frame_clean(frame: pd.DataFrame, **options: Unpack[FrameReadOptions]) -> Any:
    """Blank the rows that `bad_prints` marks. **Looks ahead**, by a few rows.

    This is `pdjumps.clean` for each asset of a frame.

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
    >>> wide.tod.clean().equals(wide)
    True
    """
    runner, rest = AssetRunner.parse(options)
    return runner.run(frame, Job(MarketSettings.parse(rest), _blanked)).on_rows()
