"""What the figures share: their colours, their frame, and an axis of trading time."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pdjumps.errors import InputError, first_few, import_extra
from pdjumps.kernels.measures.closures import LONGEST_HOLIDAY_DAYS
from pdjumps.kernels.sample import Floats, Ints
from pdjumps.layout.reading import Reading

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Size: TypeAlias = tuple[float, float]

# Colours that colour-blind readers can tell apart. In grey print, the markers' shapes do that.
INK, FAINT, UP, DOWN = "#222222", "#9aa5b1", "#0072b2", "#d55e00"
# The most tick labels, notes or legend entries that a figure has room for.
MOST_LABELS = 12
# In inches.
_WIDTH, _HEIGHT, _EXTRA_PANEL = 9, 3.8, 1.6
# Labels of dates must be this share of the axis apart.
_LABEL_ROOM = 0.07
# In points: the room for one line of small notes.
_TITLE_PAD_OVER_NOTES = 14


class Canvas(NamedTuple):
    """Where the caller wants a figure: on some axes, or on a new one of some size.

    `method` is the detector whose jumps the figure shows, if it shows any.
    """

    ax: Axes | None = None
    figsize: Size | None = None
    method: str | None = None

    def heading(self, name: object, text: str) -> str:
        """Write a title: the asset's name if it has one, the text, and the detector."""
        named = text if name is None else f"{plain(name)}: {text}"
        return named if self.method is None else f"{named} ({self.method})"

    def panels(self, count: int = 1) -> list[Axes]:
        """Make one panel, or two that share an x axis. The caller's axes are the lowest."""
        pyplot = import_extra("matplotlib.pyplot", "matplotlib", "plot")
        if self.ax is None:
            size = self.figsize or (_WIDTH, _HEIGHT + _EXTRA_PANEL * (count - 1))
            made = pyplot.subplots(
                count, figsize=size, sharex=True, layout="constrained", squeeze=False
            )
            panels = list(made[1][:, 0])
        elif self.figsize is not None:
            raise InputError("figsize= sizes a new figure, and ax= has one already. Give only one.")
        elif count == 1:
            panels = [self.ax]
        else:
            from mpl_toolkits.axes_grid1 import make_axes_locatable

            upper = make_axes_locatable(self.ax).append_axes("top", "100%", pad=0.1, sharex=self.ax)
            upper.tick_params(labelbottom=False)
            panels = [upper, self.ax]
        for ax in panels:
            ax.spines[["top", "right"]].set_visible(False)
        return panels


def plain(label: object) -> str:
    """Keep matplotlib from reading an asset's name as mathematics."""
    return str(label).replace("$", r"\$")


def legend_below(ax: Axes, handles: list[Any] | None = None) -> None:
    """Put the legend in one line under the axes, where it hides nothing."""
    from matplotlib.transforms import offset_copy

    handles = handles or ax.get_legend_handles_labels()[0]
    below = offset_copy(
        ax.transAxes, ax.figure.figure, y=-34 if ax.get_xlabel() else -20, units="points"
    )
    where: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "bbox_transform": below,
    }
    ax.legend(handles=handles, ncols=min(len(handles), 6), frameon=False, fontsize="small", **where)


def mark(ax: Axes, x: float, text: str) -> None:
    """Draw a faint upright line, with a note above the axes, where it covers no data.

    A note that would run into an earlier one moves to the side of its line, or else is left out.
    """
    ax.axvline(x, color=FAINT, linestyle=":", linewidth=1)
    note = ax.annotate(
        text,
        (x, 1),
        (0, 2),
        xycoords=ax.get_xaxis_transform(),
        textcoords="offset points",
        va="bottom",
        size="x-small",
        color="0.4",
    )
    others = [other.get_window_extent() for other in ax.texts if other is not note]
    for side in ("center", "right", "left"):
        note.set_horizontalalignment(side)
        if not note.get_window_extent().count_overlaps(others):
            return
    note.remove()


def set_title(ax: Axes, text: str) -> None:
    """Put a title over the axes, clear of the notes that `mark` has put there."""
    ax.set_title(text, pad=_TITLE_PAD_OVER_NOTES if ax.texts else None)


def time_label(clock: str | None) -> str:
    """Name the axis of the time of day, with its clock."""
    return f"time of day ({plain(clock or 'as stamped')})"


def label_slots(ax: Axes, slots: pd.Index[Any], positions: Any = None) -> None:
    """Label round times, on an axis where breaks and midnight leave no hole."""
    seconds = np.array([time.hour * 3600 + time.minute * 60 + time.second for time in slots])
    ticks = np.unique(np.linspace(0, len(slots) - 1, 8).astype(int))
    for minutes in (5, 15, 30, 60, 120, 180, 360):
        on_period = np.flatnonzero(seconds % (60 * minutes) == 0)
        if 3 <= len(on_period) <= MOST_LABELS:
            ticks = on_period
            break
    ax.set_xticks(
        ticks if positions is None else positions[ticks], [f"{slots[t]:%H:%M}" for t in ticks]
    )


def days_between(days: pd.DatetimeIndex, start: Any, end: Any) -> slice:
    """Find the days from one date to another. A month or a year stands for all of it."""
    edges = []
    for name, given in (("start", start), ("end", end)):
        try:
            is_period = isinstance(given, str) and re.fullmatch(r"\d{4}(-\d\d?)?", given)
            edge = given if given is None or is_period else _date(given)
            days.slice_indexer(edge, edge)
        except (TypeError, ValueError, KeyError):
            raise InputError(
                f"{name}= takes a date, a month or a year, as in '2020-04', not {given!r}."
            ) from None
        edges.append(edge)
    found = days.slice_indexer(edges[0], edges[1])
    if not len(days[found]):
        raise InputError(
            f"There is no trading day from start={start!r} to end={end!r}. The days run from "
            f"{days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}."
        )
    return slice(int(found.start), int(found.stop))


def one_day(days: pd.DatetimeIndex, day: Any) -> int:
    """Find a date among the trading days."""
    if isinstance(day, str) and re.fullmatch(r"\d{4}([-/]\d\d?)?|[A-Za-z]+ \d{4}", day.strip()):
        raise InputError(f"day={day!r} is more than one day. Use start={day!r}, end={day!r}.")
    with suppress(TypeError, ValueError):
        if _date(day) in days:
            return int(days.searchsorted(_date(day)))
    raise InputError(
        f"day={day!r} is not a trading day of this sample. Use one of grid.days: "
        f"{first_few(days.date)}."
    )


def _date(given: Any) -> pd.Timestamp:
    if isinstance(given, int | float):
        raise TypeError("a number is no date")
    date: pd.Timestamp = pd.Timestamp(given).tz_localize(None).normalize()
    return date


class TradingTime(NamedTuple):
    """An x axis on which nights take no room, with an entry for each observation shown.

    Attributes
    ----------
    rows, day
        The observation's row in the input, and the position of its day in ``reading.days``.
    x
        Its place on the axis, in intervals of trading.
    """

    reading: Reading
    rows: Ints
    day: Ints
    x: Floats

    @classmethod
    def of(cls, reading: Reading, days: slice) -> TradingTime:
        """Lay some days end to end. A closure takes the room of one interval."""
        placement = reading.placement
        day, span = placement.observation_days(), placement.spans()
        rows = placement.rows()
        shown = (day >= days.start) & (day < days.stop) & (rows >= 0)
        return cls(
            reading, rows[shown], day[shown].astype(int), np.cumsum(np.maximum(span[shown], 1.0))
        )

    @property
    def holes(self) -> Ints:
        """The observations that come after weeks with no data."""
        return (
            np.flatnonzero(np.diff(self.reading.placement.dates[self.day]) > LONGEST_HOLIDAY_DAYS)
            + 1
        )

    def label(self, ax: Axes) -> None:
        """Label the axis with hours for one day, and otherwise with dates. Mark the holes."""
        ax.set_xlim(self.x[0] - 1, self.x[-1] + 1)
        first = np.flatnonzero(np.diff(self.day, prepend=-1))
        if len(first) == 1:
            placement = self.reading.placement
            times = placement.times[placement.observation_days() == self.day[0]][-len(self.x) :]
            wall = self.reading.timetable.clock.to_wall(times).astype("M8[us]")
            label_slots(ax, pd.Index(pd.DatetimeIndex(wall).time), self.x)
            ax.set_xlabel(time_label(self.reading.bare_grid.tz))
            return
        days, x = self.reading.days[self.day[first]], self.x[first]
        for hole in self.holes[:MOST_LABELS]:
            last, resumed = self.reading.days[self.day[[hole - 1, hole]]]
            mark(ax, self.x[hole], f"no data, {last:%b %Y} to {resumed:%b %Y}")
        label_dates(ax, days, x)


def label_dates(ax: Axes, days: pd.DatetimeIndex, x: Floats) -> None:
    """Label the first trading day of each week, month or year: the finest that have room."""
    months, weeks = days.year * 12 + days.month - 1, (days.to_numpy("M8[D]").astype(int) + 3) // 7
    choices = [
        (np.arange(len(days)), "%d %b"),
        (weeks, "%d %b"),
        (weeks // 2, "%d %b"),
        *((months // count, "%b %Y") for count in (1, 2, 3, 6)),
        *((days.year // count, "%Y") for count in (1, 2, 5, 10)),
    ]
    for period, layout in choices:
        ticks = np.flatnonzero(np.diff(period, prepend=period[0] - (layout == "%d %b")))
        if len(ticks) <= MOST_LABELS - 2:
            break
    ticks = ticks[np.append(np.diff(x[ticks]) > _LABEL_ROOM * (x[-1] - x[0]), True)[: len(ticks)]]
    ax.set_xticks(x[ticks], [f"{day:{layout}}" for day in days[ticks]])
    if layout == "%d %b":
        ax.set_xlabel("–".join(map(str, days.year.unique())))
