"""The order in which a `Grid` is inferred. The rules are in the other files of this package."""

from __future__ import annotations

from dataclasses import replace

from pdjumps.clock.zones import Clock
from pdjumps.errors import Notice
from pdjumps.inference import kinds, vendors
from pdjumps.inference.infer_timetable import infer_timetable
from pdjumps.inference.overnight import infer_overnight
from pdjumps.inference.settings import MarketSettings
from pdjumps.layout.corrections import at_stale_opens, redated, with_starts
from pdjumps.layout.place_stamps import place
from pdjumps.layout.reading import Reading, apply_grid, check_positive
from pdjumps.layout.specification import Grid
from pdjumps.layout.values import Values


def read(values: Values, settings: MarketSettings) -> Reading:
    """Put an asset on the caller's grid, or on the one that its data show."""
    if settings.grid is not None:
        return apply_grid(values, settings.grid)
    grid, notices = infer_grid(values, settings)
    reading = apply_grid(values, grid)
    reading.notices[:0] = notices
    return reading


def infer_grid(values: Values, settings: MarketSettings) -> tuple[Grid, list[Notice]]:
    """Work out whatever the settings leave open, and list the doubts about it.

    Rules on stamps use the whole index, since trading hours are public in advance. Rules on
    values use the first ones only, so that later prices cannot change an earlier feature.
    """
    kind, notices = (settings.kind, []) if settings.kind else kinds.infer_kind(values)
    check_positive(values, kind)
    clock, are_returns = Clock(settings.tz or values.stamps.zone), kind == "returns"
    evening = vendors.dated_ahead_from(values, clock, are_returns)
    if evening is not None:
        values = redated(values, evening, clock)
    filled = vendors.filled_rows(values, are_returns)
    trading = values if filled is None else values.where(~filled)

    stamps, overnight, breaks_left_out = trading.stamps, None, False
    if are_returns:
        # Where closures are filled, the first return after one holds the whole overnight move.
        known = replace(settings, overnight=True) if filled is not None else settings
        as_prices, overnight, breaks_left_out, doubts = infer_overnight(trading, known)
        notices += doubts
        if as_prices is not None:
            stamps = with_starts(trading, as_prices, overnight, breaks_left_out)

    timetable, doubts = infer_timetable(stamps, settings)
    placement = place(stamps, timetable)
    # Returns that leave out the night cannot show that it was put a bar late.
    stale = () if overnight is False else vendors.stale_opens(trading, placement, are_returns)
    if stale:
        stamps = stamps.where(~at_stale_opens(stamps.times, stale, timetable))
        timetable = infer_timetable(stamps, replace(settings, shared_clock=timetable.clock))[0]
        placement = place(stamps, timetable)
    if kind == "prices" and not settings.kind and kinds.are_log_prices(trading, placement):
        kind = "log_prices"
    year = settings.days_per_year
    if year is None:
        year, year_doubts = kinds.days_per_year(values, kind, placement)
        notices = [*notices, *year_doubts]
    grid = Grid(
        timetable,
        kind,
        days_per_year=year,
        overnight=overnight,
        breaks_left_out=breaks_left_out,
        filled=filled is not None,
        dated_ahead_from=evening,
        stale_opens=stale,
        chosen=tuple(name for name in ("session", "interval") if getattr(settings, name)),
    )
    return grid, [*doubts, *notices]
