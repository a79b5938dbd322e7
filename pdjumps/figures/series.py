"""Jumps over time: on one asset's price or returns, or as a heat map of many assets."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdjumps.figures.axes import (
    DOWN,
    FAINT,
    MOST_LABELS,
    UP,
    Canvas,
    TradingTime,
    label_dates,
    legend_below,
    mark,
    plain,
    set_title,
)
from pdjumps.kernels.measures.closures import look_like_splits
from pdjumps.kernels.sample import Bools, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Over more days than this, a day is too narrow to show its threshold's shape.
_SHAPED_DAYS = 40
# Prices that range over more than this ratio get a log scale.
_WIDE_RANGE = 2.5
# Past this many points, a line or a cloud is stored as pixels in a vector file.
_MANY = 20_000
# Past this many jumps, full-sized markers would cover the price.
_MANY_JUMPS = 150
# Lighter than the markers, so that they stand out even where the line is dense.
_PRICE_GREY = "#6b7480"
_VALUE_LABELS = {
    "prices": "price",
    "levels": "price",
    "log_prices": "log price",
    "returns": "cumulative return",
}

# A column or row narrower than a pixel would hide its jumps, so days and assets are pooled.
_MOST_COLUMNS, _MOST_ROWS = 250, 250
# More names than this would overprint one another.
_MOST_NAMES = 20


def draw_price(time: TradingTime, returns: Floats, flags: Bools, canvas: Canvas) -> Axes:
    """Draw the price, with a triangle at each jump."""
    (ax,) = canvas.panels()
    _price(ax, time, returns, flags)
    time.label(ax)
    set_title(ax, canvas.heading(time.reading.name, "price and jumps"))
    legend_below(ax)
    return ax


def draw_returns(
    time: TradingTime, returns: Floats, flags: Bools, threshold: Floats, canvas: Canvas
) -> Axes:
    """Draw every return faintly, with the threshold and the jumps above them."""
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    (ax,) = canvas.panels()
    x, ends = time.x, ~np.isnan(returns)
    dots: dict[str, Any] = {"markersize": 1.2 if len(x) > _MANY else 2.5, "markeredgewidth": 0}
    ax.plot(x[ends], returns[ends], ".", color=FAINT, label="returns", rasterized=True, **dots)
    stars: dict[str, Any] = {"markersize": 9, "markeredgewidth": 0, "zorder": 4}
    ax.plot(x[flags], returns[flags], "*", color=DOWN, label=f"jumps ({flags.sum():,})", **stars)
    label, edge = "threshold", np.array([x, threshold])
    if time.day[-1] - time.day[0] >= _SHAPED_DAYS:
        # Each day gets a flat piece at its lowest threshold, so every jump lies outside the band.
        by_day = pd.DataFrame({"x": x, "threshold": threshold}).groupby(time.day)
        sides = by_day["x"].agg(["min", "max"]).to_numpy().ravel()
        label = "the day's lowest threshold"
        edge = np.array([sides, by_day["threshold"].min().to_numpy().repeat(2)])
    lines = LineCollection(
        [edge.T, edge.T * [1, -1]], colors=UP, linewidths=0.8, label=label, zorder=3
    )
    ax.add_collection(lines)
    ax.autoscale_view()
    _label_returns(ax, time)
    set_title(ax, canvas.heading(time.reading.name, "returns and jumps"))
    legend_below(
        ax,
        [
            Line2D([], [], color=FAINT, marker=".", linestyle="", label="returns"),
            *ax.lines[1:2],
            lines,
        ],
    )
    return ax


def draw_day(
    time: TradingTime, returns: Floats, flags: Bools, threshold: Floats, canvas: Canvas
) -> Axes:
    """Draw one day's price, and under it the returns against their threshold."""
    upper, ax = canvas.panels(2)
    _price(upper, time, returns, flags)
    ends = ~np.isnan(returns)
    x, returns, flags, threshold = time.x[ends], returns[ends], flags[ends], threshold[ends]
    ax.vlines(x, 0, returns, color=FAINT, linewidth=min(3, 300 / len(x)), label="returns")
    ax.plot(x, threshold, color=UP, linewidth=1, label="threshold")
    ax.plot(x, -threshold, color=UP, linewidth=1)
    ax.plot(
        x[flags], returns[flags], "*", color=DOWN, markersize=9, label=f"jumps ({flags.sum():,})"
    )
    _label_returns(ax, time)
    set_title(
        upper, canvas.heading(time.reading.name, f"{time.reading.days[time.day[0]]:%A %Y-%m-%d}")
    )
    legend_below(ax)
    return ax


def _price(ax: Axes, time: TradingTime, returns: Floats, flags: Bools) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    kind, price = time.reading.bare_grid.kind, time.reading.values.by_row[time.rows]
    price = np.nancumsum(returns) if kind == "returns" else price
    many = len(price) > _MANY
    # A line across a night or a break would look like a jump that was missed, so none is drawn.
    apart = np.isnan(returns)
    apart[0] = False
    # The notes of `mark` can only be kept apart once the axis has its limits.
    ax.set_xlim(time.x[0] - 1, time.x[-1] + 1)
    if kind == "prices":
        splits = apart & look_like_splits(np.diff(np.log(price), prepend=np.nan))
        splits[time.holes] = False
        for x in time.x[splits][:MOST_LABELS]:
            mark(ax, x, "split?")
    x, y = (np.insert(values, np.flatnonzero(apart), np.nan) for values in (time.x, price))
    ax.plot(x, y, color=_PRICE_GREY, linewidth=0.7 if many else 0.9, rasterized=many)
    size = 9 if flags.sum() < _MANY_JUMPS else 6.5
    for way, marker, colour, marked in (
        ("up", "^", UP, returns > 0),
        ("down", "v", DOWN, returns < 0),
    ):
        shown = flags & marked
        style: dict[str, Any] = {
            "markersize": size,
            "markeredgecolor": "white",
            "markeredgewidth": 0.7,
            "zorder": 4,
        }
        ax.plot(
            time.x[shown],
            price[shown],
            marker,
            color=colour,
            label=f"jumps {way} ({shown.sum():,})",
            **style,
        )
    ax.set_ylabel(_VALUE_LABELS[kind])
    ax.ticklabel_format(axis="y", useOffset=False)
    if kind == "prices" and np.nanmax(price) > _WIDE_RANGE * np.nanmin(price):
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
        ax.yaxis.set_major_formatter("{x:,g}")
        ax.yaxis.set_minor_formatter(NullFormatter())
        ax.set_ylabel("price (log scale)")


def _label_returns(ax: Axes, time: TradingTime) -> None:
    ax.set_ylabel("change" if time.reading.bare_grid.kind == "levels" else "log return")
    time.label(ax)


def draw_heat_map(counts: pd.DataFrame, canvas: Canvas) -> Axes:
    """Draw day × asset counts of jumps, NaN where nothing of an asset was tested."""
    (ax,) = canvas.panels()
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator

    days, assets = -(-len(counts) // _MOST_COLUMNS), -(-counts.shape[1] // _MOST_ROWS)
    table = counts.groupby(np.arange(len(counts)) // days).sum(min_count=1).T
    table = table.groupby(np.arange(len(table)) // assets).sum(min_count=1)
    image = ax.imshow(
        table.to_numpy(),
        aspect="auto",
        interpolation="nearest",
        cmap=colormaps["Reds"].with_extremes(bad="0.7"),
        vmin=0,
        vmax=max(1, table.max().max()),
    )
    label_dates(ax, pd.DatetimeIndex(counts.index), (np.arange(len(counts)) + 0.5) / days - 0.5)
    rows = np.arange(0, len(table), -(-len(table) // _MOST_NAMES))
    ax.set_yticks(rows, [plain(asset) for asset in counts.columns[rows * assets]])
    title = canvas.heading(None, "Jumps by asset and date")
    ax.set_title(f"{title}; grey: no data tested" if table.isna().to_numpy().any() else title)
    label = "jumps a day" if days == 1 else f"jumps in {days} days"
    if assets > 1:
        label += f", of {assets} assets"
    ax.figure.colorbar(image, ax=ax, label=label, ticks=MaxNLocator(integer=True))
    return ax
