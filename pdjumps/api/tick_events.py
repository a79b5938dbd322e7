"""Events in trades or midquotes: jumps dated to the tick, and bursts of drift."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pdjumps.api.tick_variances import check_tick, day_coarseness
from pdjumps.clock.stamps import as_index
from pdjumps.engine.data_warnings import too_coarse, too_few_ticks
from pdjumps.engine.each_asset import AssetRunner
from pdjumps.engine.jobs import Job
from pdjumps.engine.keywords import FrameReadOptions, ReadOptions, takes
from pdjumps.errors import check_number
from pdjumps.frames.assets import OneAsset
from pdjumps.kernels.sample import Floats
from pdjumps.kernels.ticks import drift, locating
from pdjumps.layout.reading import Reading
from pdjumps.layout.specification import DAY_DTYPE
from pdjumps.layout.tick_days import TickDay, tick_days

JUMP_COLUMNS = {"day": DAY_DTYPE, **dict.fromkeys(["size", "statistic", "pvalue"], "f8")}


def tick_jumps_job(
    options: Mapping[str, Any], alpha: float, tick: float | None
) -> Job[pd.DataFrame]:
    """Make the job that dates an asset's jumps to the tick."""
    check_number("alpha", alpha, 0, 1)
    check_tick(tick)
    return Job.on_ticks(options, lambda reading: _locate_jumps(reading, tick, alpha))


def _locate_jumps(reading: Reading, tick: float | None, alpha: float) -> pd.DataFrame:
    """Date each day's jumps to the tick."""
    rows, found, short, coarseness = [], [], [], []
    for day in tick_days(reading, tick):
        positions, *numbers = locating.locate(day.path, day.tick, alpha)
        rows.append(day.rows[positions])
        found.append(numbers)
        short.append(len(day.path) < locating.MIN_TESTED_TICKS)
        coarseness.append(day_coarseness(day, None))
    reading.notices.extend(
        too_few_ticks(reading, short, f"{locating.MIN_TESTED_TICKS} ticks", "are not tested")
    )
    reading.notices.extend(too_coarse(reading, np.array(coarseness)))
    columns = reading.days.repeat([len(of_day) for of_day in rows]), *np.hstack(found)
    return pd.DataFrame(
        dict(zip(JUMP_COLUMNS, columns, strict=True)), reading.index[np.concatenate(rows)]
    )


@takes(ReadOptions)
def tick_jumps(
    series: OneAsset,
    alpha: float = 0.01,
    *,
    tick: float | None = None,
    **options: Unpack[ReadOptions],
) -> pd.DataFrame:
    """Date jumps to the tick, by comparing mean prices on either side. **Looks ahead** in the day.

    A spike of volatility passes for a jump. Bad prints are not removed: call `clean` first.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Trades or midquotes, with any stamps.
    alpha : float
        The chance of any false alarm in a day.
    tick : float, optional
        The price step, which is otherwise inferred. A move of one step is never a jump.

    Returns
    -------
    pandas.DataFrame
        A row a jump, indexed by the first tick at the new level: ``day``, ``size``, ``statistic``
        and ``pvalue``, on the scale of `alpha`. A day with under 160 ticks is not tested.

    References
    ----------
    - Lee and Mykland (2012), *Jumps in equilibrium prices and market microstructure noise*.

    Examples
    --------
    >>> import pdjumps
    >>> ticks = pdjumps.simulate_ticks(3, seed=1, jump_rate=1)
    >>> found = ticks["price"].jumps.tick_jumps()
    >>> found.index.equals(ticks.index[ticks["jump"] != 0])
    True
    """
    return tick_jumps_job(options, alpha, tick).run(series)


@takes(FrameReadOptions)
def frame_tick_jumps(
    frame: pd.DataFrame,
    alpha: float = 0.01,
    *,
    tick: float | None = None,
    **options: Unpack[FrameReadOptions],
) -> pd.DataFrame:
    """Date jumps to the tick, by comparing mean prices on either side. **Looks ahead** in the day.

    This is `pdjumps.tick_jumps` for each asset of a frame.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.
    alpha, tick
        As in `pdjumps.tick_jumps`.

    Returns
    -------
    pandas.DataFrame
        The assets' tables, stacked under an ``asset`` level.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> wide = pd.DataFrame({n: pdjumps.simulate_ticks(2, seed=n)["price"] for n in range(2)})
    >>> wide.tod.tick_jumps().columns.tolist()
    ['day', 'size', 'statistic', 'pvalue']
    """
    runner, rest = AssetRunner.parse(options)
    return runner.run(frame, tick_jumps_job(rest, alpha, tick)).stacked()


def drift_bursts_job(options: Mapping[str, Any], alpha: float) -> Job[pd.DataFrame]:
    """Make the job that finds an asset's bursts of drift."""
    check_number("alpha", alpha, 0, 1)
    return Job.on_ticks(options, lambda reading: _find_bursts(reading, alpha))


def burst_columns(stamp_dtype: Any) -> dict[str, Any]:
    """List the columns of `drift_bursts`, for stamps of some type."""
    numbers = dict.fromkeys(["move", "statistic", "pvalue"], "f8")
    return {"day": DAY_DTYPE, "start": stamp_dtype, "end": stamp_dtype, **numbers}


def _find_bursts(reading: Reading, alpha: float) -> pd.DataFrame:
    """Find each day's episodes of explosive trend."""
    times, numbers, untested = [], [], []
    for day in tick_days(reading, 0):
        path = drift.drift_path(day.seconds, day.path, day.length)
        found = drift.find_episodes(path.statistic, alpha)
        times.append(
            [day.times_at(path.moments[at]) for at in (found.peak, found.start, found.end)]
        )
        numbers.append([_move(day, path, found), found.statistic, found.pvalue])
        untested.append(np.isnan(path.statistic).all())
    reading.notices.extend(
        too_few_ticks(reading, untested, "a tick every half minute", "are not tested")
    )
    peak, start, end = (as_index(each, reading.stamps.zone) for each in np.hstack(times))
    columns = (
        reading.days.repeat([len(of_day[0]) for of_day in times]),
        start,
        end,
        *np.hstack(numbers),
    )
    return pd.DataFrame(dict(zip(burst_columns(None), columns, strict=True)), peak.rename("peak"))


def _move(day: TickDay, path: drift.Path, found: drift.Episodes) -> Floats:
    """Measure the change in log price from each episode's start to the furthest that it went."""
    ends = zip(path.ticks[found.start], path.ticks[found.end], found.sign, strict=True)
    return np.array(
        [sign * np.max(sign * (day.path[a : b + 1] - day.path[a])) for a, b, sign in ends]
    )


@takes(ReadOptions)
def drift_bursts(
    series: OneAsset, alpha: float = 0.01, **options: Unpack[ReadOptions]
) -> pd.DataFrame:
    """Find flash crashes and rallies: trends too steady for the volatility to explain.

    The statistic is computed every five seconds, and uses nothing after each moment. A jump is
    not a burst. ``plot("drift_bursts")`` draws it beside the price.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Trades or midquotes, with any stamps.
    alpha : float
        The chance of any false alarm in a day. The test is conservative.

    Returns
    -------
    pandas.DataFrame
        A row an episode, indexed by the moment at which its statistic peaks: ``day``; ``start``
        and ``end``, between which it is beyond 1.96; ``move``, the furthest that the log price
        went from the start; and the peak's ``statistic`` and ``pvalue``.

    References
    ----------
    - Christensen, Oomen and Renò (2022), *The drift burst hypothesis*.

    Examples
    --------
    >>> import pdjumps
    >>> ticks = pdjumps.simulate_ticks(2, seed=1, crash_rate=1, crash_size=0.04)["price"]
    >>> bool(ticks.jumps.drift_bursts()["move"].iloc[0] < -0.02)
    True
    """
    return drift_bursts_job(options, alpha).run(series)


@takes(FrameReadOptions)
def frame_drift_bursts(
    frame: pd.DataFrame, alpha: float = 0.01, **options: Unpack[FrameReadOptions]
) -> pd.DataFrame:
    """Find flash crashes and rallies: trends too steady for the volatility to explain.

    This is `pdjumps.drift_bursts` for each asset of a frame.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.
    alpha
        As in `pdjumps.drift_bursts`.

    Returns
    -------
    pandas.DataFrame
        The assets' tables, stacked under an ``asset`` level.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> wide = pd.DataFrame({n: pdjumps.simulate_ticks(2, seed=n)["price"] for n in range(2)})
    >>> wide.tod.drift_bursts().empty
    True
    """
    runner, rest = AssetRunner.parse(options)
    return runner.run(frame, drift_bursts_job(rest, alpha)).stacked()
