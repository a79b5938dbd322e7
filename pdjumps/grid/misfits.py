"""Signs that the rows do not fit the schedule that was inferred or given."""

from __future__ import annotations

import numpy as np

from pdjumps.errors import InputError, Notice, first_few
from pdjumps.grid.layout import Layout
from pdjumps.grid.micros import DAY, MINUTE, duration_text, time_text
from pdjumps.grid.options import Settings
from pdjumps.grid.schedule import Legs
from pdjumps.kernels.sample import Ints


def no_returns() -> InputError:
    """Word the error for a schedule that places nothing."""
    return InputError(
        "No day has two prices in its session, so there is no intraday return. Check that the "
        "index holds times of day, and any session=, tz= or calendar=."
    )


def calendar_reach(times: Ints, inside: Ints, periods: tuple[Ints, Ints]) -> list[Notice]:
    """Check that a calendar covers the dates of the stamps."""
    if len(inside) < 2:
        raise InputError(
            "The calendar is closed at all of these stamps. Check calendar=, and that the "
            "stamps are in the zone they claim (data.tz_localize(...))."
        )
    beyond = times[(times < periods[0][0] - 7 * DAY) | (times > periods[1][-1] + 7 * DAY)]
    if len(beyond) < 2:
        return []
    message = (
        f"The calendar does not reach {first_few(beyond.astype('M8[us]'))}, so those rows are "
        "not tested. Pass a calendar= frame that covers them, or leave it out."
    )
    return [Notice("calendar", message)]


def off_grid(layout: Layout, legs: Legs, settings: Settings) -> None:
    """Refuse bars of which many fall between the grid points."""
    if layout.schedule.sampled:
        return
    bar, rows = duration_text(layout.schedule.step), legs.stop - legs.first
    lost = np.bincount(layout.runs.leg, minlength=len(rows)) == 0
    if rows[lost].sum() > 0.05 * rows.sum():
        raise InputError(
            f"On {first_few(np.unique(legs.date[lost]).astype('M8[D]'))} the {bar} bars fall at "
            "other times of day than on the rest, as when they are cut across a clock change. "
            "Give the zone that they were cut in, as in tz='UTC', or pass finer bars and let "
            f"interval='{bar}' sample them."
        )
    if settings.interval is None and layout.observations < 0.9 * rows.sum():
        raise InputError(
            f"{1 - layout.observations / rows.sum():.0%} of the rows lie between the {bar} bars "
            f"that the rest keep to. Say how to sample them, as in interval='{bar}'."
        )


def unusual_hours(layout: Layout, outside: float) -> list[Notice]:
    """Warn when a large share of the rows is outside the inferred hours."""
    message = (
        f"{outside:.0%} of the rows lie outside the hours that most days keep ({_hours(layout)}) "
        "and are not tested. Set the hours with session=, and the exchange's zone with tz=."
    )
    return [Notice("hours", message)] * (outside > 0.15)


def unused_hours(layout: Layout, keyword: str, asked: float, outside: float) -> list[Notice]:
    """Warn when hours that the caller gave stay empty while rows are dropped elsewhere."""
    schedule = layout.schedule
    used = schedule.segments[-1][1] - schedule.segments[0][0]
    if asked - used <= 2 * schedule.step + 30 * MINUTE or outside < 0.05:
        return []
    message = (
        f"Only {_hours(layout)} of the hours in {keyword}= has prices, on the clock of "
        f"{schedule.clock.zone or 'the stamps'}, and {outside:.0%} of the rows lie outside them. "
        "The stamps may be on another clock: give them their true zone with "
        "data.tz_localize(...), and the exchange's as in tz='America/New_York'."
    )
    return [Notice("unused_hours", message)]


def _hours(layout: Layout) -> str:
    return ", ".join(f"{time_text(a)}–{time_text(b)}" for a, b in layout.schedule.segments)
