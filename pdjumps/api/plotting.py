"""Calls that compute something and draw it in one step."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, Unpack, get_args

import numpy as np
import pandas as pd

from pdjumps.api.detection import detect, frame_detect
from pdjumps.api.tick_variances import mean_variances
from pdjumps.api.time_of_day import factors_and_clocks
from pdjumps.engine.each_asset import AssetRunner
from pdjumps.engine.jobs import Job
from pdjumps.engine.keywords import DetectOptions, FrameDetectOptions, Method, ReadOptions, takes
from pdjumps.engine.plan import DetectionPlan
from pdjumps.errors import InputError, check_choice, check_number
from pdjumps.figures import ticks
from pdjumps.figures.axes import Canvas, Size, days_between, one_day
from pdjumps.figures.profiles import draw_tods
from pdjumps.frames.assets import OneAsset
from pdjumps.kernels.ticks.drift import drift_path
from pdjumps.layout.reading import Reading
from pdjumps.layout.tick_days import TickDay, tick_days
from pdjumps.results.drawing import Figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TickFigure = Literal["signature", "drift_bursts"]


@takes(DetectOptions)
def plot(
    series: OneAsset,
    what: Figure | TickFigure = "jumps",
    *,
    method: Method = "mancini",
    day: Any = None,
    start: Any = None,
    end: Any = None,
    ax: Axes | None = None,
    figsize: Size | None = None,
    **options: Unpack[DetectOptions],
) -> Axes:
    """Detect and draw the result, or draw a figure of ticks.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Intraday prices, log prices or returns on a time index. NaN is a missing bar.
    what : {"jumps", "price", "tod", "around", "signature", "drift_bursts"}
        A figure of `JumpResult.plot`; the `signature`; or one day's price over the statistic of
        `drift_bursts`, by default on the day when that is largest.
    method : {"mancini", "lee_mykland", "adaptive"}
        The detector.
    day, start, end, ax, figsize
        As in `JumpResult.plot`. The detector sees the whole Series, whatever is shown.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pdjumps
    >>> pdjumps.simulate(30, seed=1)["price"].jumps.plot().get_title()
    'price: returns and jumps (mancini)'
    """
    check_choice("figure", what, get_args(Figure) + get_args(TickFigure))
    if what != "signature" and what != "drift_bursts":
        result = detect(series, method, **options)
        return result.plot(what, day=day, start=start, end=end, ax=ax, figsize=figsize)

    reading_options: dict[str, Any] = dict(options)
    alpha = reading_options.pop("alpha", 0.01) if what == "drift_bursts" else 0.01
    check_number("alpha", alpha, 0, 1)
    for name in reading_options:
        check_choice(f"keyword of plot({what!r})", name, ReadOptions.__annotations__)
    if what == "signature" and (day, start, end) != (None, None, None):
        raise InputError("The signature is that of the whole Series. Pass prices[start:end].")

    def draw(reading: Reading) -> Axes:
        canvas = Canvas(ax, figsize)
        if what == "signature":
            return ticks.draw_signature(mean_variances(reading, None), reading.name, canvas)
        shown = days_between(reading.days, start, end)
        dates = reading.placement.dates[shown if day is None else [one_day(reading.days, day)]]
        days = (each for each in tick_days(reading, 0) if each.date in dates)
        return ticks.draw_bursts(reading, max(days, key=_largest_statistic), alpha, canvas)

    return Job.on_ticks(reading_options, draw).run(series)


def _largest_statistic(day: TickDay) -> float:
    return float(
        np.fmax.reduce(np.abs(drift_path(day.seconds, day.path, day.length).statistic), initial=0)
    )


@takes(FrameDetectOptions)
def frame_plot(
    frame: pd.DataFrame,
    what: Figure = "tod",
    *,
    method: Method = "mancini",
    start: Any = None,
    end: Any = None,
    ax: Axes | None = None,
    figsize: Size | None = None,
    **options: Unpack[FrameDetectOptions],
) -> Axes:
    """Draw each asset's TOD curve or a heat map of the jumps.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.
    what : {"tod", "jumps", "price", "around"}
        The figure. The last two are those of `JumpResult.plot`, for a frame of one asset.
    method : {"mancini", "lee_mykland", "adaptive"}
        The detector.
    start, end, ax, figsize
        As in `JumpResult.plot`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pdjumps
    >>> pdjumps.simulate(30, seed=1).tod.plot().get_title()
    'Time-of-day factor'
    """
    check_choice("figure", what, get_args(Figure))
    if what != "tod":
        result = frame_detect(frame, method, **options)
        figure = None if what == "jumps" else what
        return result.plot(figure, start=start, end=end, ax=ax, figsize=figsize)
    if (start, end) != (None, None):
        raise InputError("start= and end= do not apply to the factors. Pass frame[start:end].")
    runner, rest = AssetRunner.parse(options)
    return draw_tods(
        *factors_and_clocks(frame, runner, DetectionPlan.parse(rest, method)), Canvas(ax, figsize)
    )
