"""From sorted stamps to a layout: spacing, clock, calendar, hours, then the rows' places."""

from __future__ import annotations

import datetime as dt
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdjumps.errors import InputError, Notice, first_few
from pdjumps.grid import misfits
from pdjumps.grid.calendar import Calendar, load_calendar
from pdjumps.grid.clock import MIDDAY, Clock, find_clock
from pdjumps.grid.hours import TradingHours, find_hours
from pdjumps.grid.layout import Layout
from pdjumps.grid.micros import DAY, MINUTE, duration_text
from pdjumps.grid.options import Settings
from pdjumps.grid.placing import place_bars, sample_rows
from pdjumps.grid.schedule import Schedule, native_schedule, sampled_schedule
from pdjumps.grid.spacing import Bars, Spacing, find_spacing, occupied_bins, tidy
from pdjumps.kernels.sample import NO_CELLS, Ints


class Arrangement(NamedTuple):
    """A layout, the rows that it left out by reason, and any doubts about it.

    `superseded` pairs each repeated row with the one that counts. `unfinished` says that the
    data end partway through the last sampled interval.
    """

    layout: Layout
    left_out: dict[str, int]
    superseded: tuple[Ints, Ints]
    unfinished: bool
    notices: list[Notice]


def arrange(
    times: Ints,
    rows: Ints | None,
    zone: dt.tzinfo | None,
    settings: Settings,
    schedule: Schedule | None = None,
    cut_times: Ints = NO_CELLS,
) -> Arrangement:
    """Lay out sorted stamps, inferring the schedule unless one is given."""
    notices: list[Notice] = []
    spacing = schedule.spacing if schedule else _checked_spacing(times, zone, settings)
    superseded = NO_CELLS, NO_CELLS
    if spacing is None:
        bars = occupied_bins(times, _bin_size(settings))
    else:
        bars, kept = tidy(times, spacing)
        if kept is not None:
            rows = np.arange(len(times)) if rows is None else rows
            gone = np.setdiff1d(np.arange(len(times)), kept, assume_unique=True)
            superseded = rows[gone], rows[kept[np.searchsorted(kept, gone)]]
            rows = rows[kept]
        times = bars.times

    calendar = None if settings.calendar is None else load_calendar(settings.calendar, times)
    clock = _clock(bars, zone, settings, calendar, notices)
    count, inside, closures = len(times), None, NO_CELLS
    if calendar is not None:
        inside, (opens, closures) = calendar.inside(times, clock), calendar.on(clock)
        notices += misfits.calendar_reach(times, inside, (opens, closures))
        times = times[inside]
        bars = Bars(times, bars.step) if spacing else occupied_bins(times, bars.step)
    # A schedule learned before the first clock change may have been on the wrong clock.
    if schedule is None or str(schedule.clock.zone) != str(clock.zone):
        schedule = _schedule(times, bars, clock, spacing, settings)

    legs = schedule.legs(times)
    if not len(legs.open):
        raise misfits.no_returns()
    cuts = NO_CELLS
    if len(cut_times) and not schedule.sampled:
        cuts = np.flatnonzero(np.isin(times, cut_times))
    runs = sample_rows(times, legs, schedule) if schedule.sampled else place_bars(bars, legs, cuts)
    if not len(runs.first):
        raise misfits.no_returns()
    last_point = legs.open[-1] + runs.point[-1] * schedule.step
    unfinished = schedule.sampled and bool(times[-1] < last_point < legs.close[-1])
    if inside is not None:
        runs, cuts = runs._replace(first=inside[runs.first]), inside[cuts]
        unfinished &= bool(inside[-1] == count - 1)
    layout = Layout(schedule, legs, runs, rows, count, cuts, closures)
    if not len(layout.dates):
        raise misfits.no_returns()

    in_session = int((legs.stop - legs.first).sum())
    passed_over = "inside a sampled interval" if schedule.sampled else "off the grid"
    left_out = {
        "repeated stamp": len(superseded[0]),
        "outside the session": count - in_session,
        passed_over: in_session - layout.observations,
    }
    misfits.off_grid(layout, legs, settings)
    outside = 1 - in_session / count
    if settings.session is not None:
        asked = settings.session[-1][1] - settings.session[0][0]
        notices += misfits.unused_hours(layout, "session", asked, outside)
    elif calendar is not None:
        notices += misfits.unused_hours(layout, "calendar", calendar.day_length, outside)
    else:
        notices += misfits.unusual_hours(layout, outside)
    return Arrangement(layout, left_out, superseded, unfinished, notices)


def _bin_size(settings: Settings) -> int:
    edges = [edge for window in settings.session or () for edge in window]
    return max(MINUTE, math.gcd(5 * MINUTE, settings.interval or MINUTE, *edges))


def _checked_spacing(times: Ints, zone: dt.tzinfo | None, settings: Settings) -> Spacing | None:
    spacing = find_spacing(times)
    if settings.interval is None and spacing is None:
        first = Clock(zone).to_wall(times[:3]).astype("M8[us]")
        raise InputError(
            "The stamps are irregular, like trades or quotes, starting "
            f"{first_few(first)}. Say how to sample them, as in "
            "interval='5min'."
        )
    if settings.interval and spacing and settings.interval % spacing.step:
        bar = duration_text(spacing.step)
        raise InputError(
            f"interval='{duration_text(settings.interval)}' is not a whole number of these {bar} "
            f"bars. Leave it out, or give a multiple of interval='{bar}'."
        )
    return spacing


def _clock(
    bars: Bars,
    own: dt.tzinfo | None,
    settings: Settings,
    calendar: Calendar | None,
    notices: list[Notice],
) -> Clock:
    tz, midday = settings.tz, MIDDAY
    if calendar is not None:
        tz, midday = tz or calendar.zone, calendar.midday()
        if own is None and tz is None and calendar.aware:
            desk = calendar.desk_of(bars.times)
            if str(desk) != "UTC":
                return Clock(desk, desk)
            own = desk
    elif settings.session is not None:
        midday = (settings.session[0][0] + settings.session[-1][1]) // 2
    opens = bars.starts[1:][bars.gaps > max(20 * MINUTE, bars.step)]

    # With no open to go by, data cut at midnight UTC keep UTC days in any zone.
    never_closes = len(opens) < len(bars.times) * bars.step / (14 * DAY)
    if own is not None and tz is None and never_closes and settings.session is None:
        starts_at_midnight = Clock(own).to_wall(bars.times[:1])[0] % DAY <= bars.step
        return Clock(own if starts_at_midnight else dt.UTC)

    clock, sure = find_clock(bars.times, opens, own, tz, midday)
    if not sure and str(tz) != "UTC" and (settings.session is not None or calendar is not None):
        notices.append(
            Notice(
                "clock",
                f"The stamps are naive, and could be UTC or {tz} time; they are being read as "
                f"{clock.desk or 'UTC'}. Settle it with data.tz_localize('UTC') or "
                f"data.tz_localize('{tz}').",
            )
        )
    return clock


def _schedule(
    times: Ints,
    bars: Bars,
    clock: Clock,
    spacing: Spacing | None,
    settings: Settings,
) -> Schedule:
    windows = settings.session
    hours = find_hours(bars, clock, windows)
    if spacing is not None and settings.interval in (None, spacing.step):
        return native_schedule(clock, hours, spacing)

    step = settings.interval or bars.step
    if spacing is not None or hours.continuous:
        return sampled_schedule(clock, hours, spacing, step, windows)
    # Ticks fill a bin from its start, so the close is the end of the last bin, unless all
    # that the bin ever holds is a trade on the stroke of the close.
    wide = tuple((first, last + bars.step) for first, last in hours.segments)
    schedule = sampled_schedule(clock, TradingHours(wide, False), None, step, windows)
    legs = schedule.legs(times)
    spare = (legs.close - times[legs.stop - 1]) // bars.step * bars.step
    tight = tuple(
        (start, end - int(spare[legs.column == column].min(initial=bars.step)))
        for (start, end), column in zip(schedule.segments, schedule.columns, strict=False)
    )
    return replace(schedule, segments=tight)
