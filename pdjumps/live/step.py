"""Judges the next bar of a `LiveState`: a row that has come, or what to expect until one has."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pdjumps.clock.micros import DAY_US
from pdjumps.kernels.blocks import Block
from pdjumps.kernels.measures import closures
from pdjumps.kernels.sample import Floats
from pdjumps.layout.placement import Placement
from pdjumps.layout.specification import Grid
from pdjumps.live.cursor import Cursor
from pdjumps.live.state import LiveState, closures_before
from pdjumps.live.verdict import NO_BAR, VerdictArrays

# A return or level beyond this would overflow the detector's sums of powers, for good.
_LARGEST_VALUE = 1e50
# A trial return that has a sign, and is too small to pass any threshold.
_SLIGHTEST_MOVE = 1e-100

_STILL_OPEN = "the bar is still open"
_OPENS = "it is the first price after a night or break, so it ends no return"
_WARMING_UP = "the warm-up is not over, or there is no volatility to judge it by"


class _Observation(NamedTuple):
    """The observation that one asset's row settled, or else the `reason` why it settled none.

    `day`, `column` and `span` are as in `Block`, `change` and `stamp` as in `Taken`, `closure` as
    from `closures_before`. A span of 0 changes no state.
    """

    day: int = 0
    column: int = 0
    span: int = 0
    closure: int = closures.NO_CLOSURE
    change: float = math.nan
    stamp: int | None = None
    reason: str | None = None


def take_row(
    state: LiveState, time: int, prices: Sequence[float | None]
) -> tuple[LiveState, VerdictArrays]:
    """Judge a row of one price an asset. For an asset whose price is None, only time passes."""
    steps = zip(state.cursors, state.grids, prices, strict=True)
    cursors, seen = zip(
        *(_observe(cursor, grid, time, price) for cursor, grid, price in steps), strict=True
    )
    days, columns, spans, kinds, changes, stamps, reasons = zip(*seen, strict=True)
    used = [reason is None or reason is _STILL_OPEN for reason in reasons]
    if None not in reasons:
        untested = VerdictArrays.untested(list(reasons), state.columns)._replace(used=used)
        return state._replace(cursors=cursors), untested

    day, column, span, closure = np.array([days, columns, spans, kinds], np.int64)[:, :, None]
    change = np.array(changes)[:, None]
    block = Block(day, column, span, np.where(span > 0, change, 0))
    dates = np.array([cursor.date for cursor in cursors])[:, None]
    state, tests, features, gap_tests = state.run_kernels(cursors, block, dates, change, closure)
    causal = state.stream.causal
    pvalue = causal.detector.pvalue(
        causal.state, block.returns / tests.deviation, column, tests.sums
    )
    tested, features = ~np.isnan(tests.threshold[:, 0]), features[:, :, 0].T

    why = list(reasons)
    gap: list[dict[str, Any] | None] = [None] * len(reasons)
    for asset in np.flatnonzero(~tested).tolist():
        if why[asset] is None:
            why[asset] = _WARMING_UP if spans[asset] else _OPENS
        else:
            features[asset] = np.nan
    if max(kinds) != closures.NO_CLOSURE:
        are_logs = np.array([[grid.kind != "levels"] for grid in state.grids])
        named = closures.gap_columns(closure, change, gap_tests, closures.GAP_ALPHA, are_logs)
        gap_rows = zip(*(values[:, 0].tolist() for values in named.values()), strict=True)
        gap = [
            None if kind == closures.NO_CLOSURE else dict(zip(named, row, strict=True))
            for kind, row in zip(kinds, gap_rows, strict=True)
        ]
    size = np.where(span > 0, change, np.nan)
    numbers = tests.jump[:, 0], size[:, 0], tests.threshold[:, 0], pvalue[:, 0]
    return state, VerdictArrays(list(stamps), tested, *numbers, features, why, gap, used)


def fault_in(price: float, grid: Grid) -> str | None:
    """Say why a price cannot be used; None if it can."""
    if math.isnan(price):
        return "the price is missing"
    if not (0 < price < math.inf if grid.kind == "prices" else abs(price) < _LARGEST_VALUE):
        return f"{price:g} is not a usable price"
    return None


def has_a_place(grid: Grid, time: int) -> bool:
    """Say whether a row at `time` lies in the grid's hours and, unless it is sampled, on a bar."""
    return _observe_by_placing(Cursor(), grid, time, [1.0])[1].reason in (None, _STILL_OPEN)


def _observe(
    cursor: Cursor, grid: Grid, time: int, price: float | None
) -> tuple[Cursor, _Observation]:
    """Move one asset's cursor over a row, by a short cut if one applies."""
    if price is None:
        if cursor.has_bar and cursor.holds_one_bar(grid):
            return cursor, _Observation(reason=NO_BAR)
        return _observe_by_placing(cursor, grid, time, [])
    if fault := fault_in(price, grid):
        # Among returns a NaN is kept: it shows that the next return starts here, and no earlier.
        if grid.kind == "returns" and math.isnan(price):
            cursor = cursor.with_missing(time)
        return cursor, _Observation(reason=fault)
    if quick := cursor.next_bar(grid, time, price):
        cursor, change = quick
        return cursor, _Observation(
            cursor.days - 1, cursor.column, 1, closures.NO_CLOSURE, change, time
        )
    if waiting := cursor.same_interval(grid, time, price):
        return waiting, _Observation(reason=_STILL_OPEN)
    if cursor.has_bar and cursor.holds_one_bar(grid) and grid.kind != "returns":
        moved, seen = _place_any_price(
            cursor._replace(values=(1.0,), settled_value=1.0), grid, time
        )
        if seen.reason is None and moved.holds_one_bar(grid):
            moved = moved._replace(values=(price,), settled_value=price)
            return moved, seen._replace(change=cursor.change_to(grid, price))
    return _observe_by_placing(cursor, grid, time, [price])


@lru_cache(maxsize=64)
def _place_any_price(cursor: Cursor, grid: Grid, time: int) -> tuple[Cursor, _Observation]:
    """Place a bar after a night or a missing bar, with 1 standing in for both prices.

    Its place depends on the stamps alone, so the assets of a frame share one answer.
    """
    return _observe_by_placing(cursor, grid, time, [1.0])


def _observe_by_placing(
    cursor: Cursor, grid: Grid, time: int, prices: list[float]
) -> tuple[Cursor, _Observation]:
    """Place a row with the batch code. With no `prices`, see whether a bar has closed by `time`."""
    times = np.full(len(prices), time, np.int64)
    cursor, taken, placement = cursor.place_rows(grid, times, np.array(prices), time)
    if not len(taken.row):
        return cursor, _unsettled(placement, len(prices), time, grid)
    day, column, span = (int(field[0, 0]) for field in taken.block[:3])
    closure = int(closures_before(taken)[0])
    return cursor, _Observation(
        day, column, span, closure, float(taken.change[0]), int(taken.stamp[0])
    )


def _unsettled(placement: Placement | None, rows: int, time: int, grid: Grid) -> _Observation:
    """Say why an update of no row or one, at `time`, settled no observation."""
    timetable = grid.timetable
    if placement is None or not rows:
        return _Observation(reason=NO_BAR)
    last = len(placement.stamps.times) - 1
    was_dropped = placement.stamps.times[last] < time - timetable.step // 2
    if (grid.filled or grid.stale_opens) and was_dropped:
        return _Observation(reason="it repeats a price while the market is closed")
    if last in placement.in_session.positions():
        between = "it lies between the grid's bars"
        return _Observation(reason=_STILL_OPEN if timetable.sampled else between)
    hours = timetable.hours_text
    reason = (
        f"it is outside the grid's hours ({hours}, {grid.tz or 'as stamped'}); if those have "
        "changed, or the clocks have, make a new Monitor with session= or tz="
    )
    return _Observation(reason=reason)


def next_band(state: LiveState) -> Floats:
    """Give the low and high prices beyond which the next bar is a jump, as (2, assets).

    A threshold depends only on earlier bars and on the return's sign, so judging the slightest
    fall and the slightest rise reveals it.
    """
    day, column, span, last = np.array(list(map(_coming_bar, state.cursors, state.grids))).T
    cells = np.array([day, column, span], np.int64)[:, :, None]

    def edge(sign: int) -> Floats:
        block = Block(cells[0], cells[1], cells[2], sign * _SLIGHTEST_MOVE * (cells[2] > 0))
        return sign * state.stream.causal.advance(block)[1].threshold[:, 0]

    moves = np.array([edge(-1), edge(1)])
    are_prices = [grid.kind == "prices" for grid in state.grids]
    # A move in levels can be large enough to overflow exp, so it is kept out.
    band = np.where(are_prices, last * np.exp(np.where(are_prices, moves, 0)), last + moves)
    return np.where(np.isnan(band), [[-np.inf], [np.inf]], band)


def latest_forecasts(state: LiveState) -> Floats:
    """Give the forecasts as of each asset's last final bar, as (horizons, assets).

    An observation that ends no return changes nothing, so one in that bar's place reveals them.
    """
    if state.forecasts is None:
        return np.empty((0, len(state.cursors)))
    places = [(cursor.date, cursor.column, 0) for cursor in state.cursors]
    date, column, zero = np.array(places, np.int64).T[:, :, None]
    return state.forecasts.advance(Block(zero, column, zero, 0.0 * zero), date)[1][:, :, 0]


def why_no_band(cursor: Cursor, grid: Grid) -> str:
    """Say why the next bar of an asset that is past its warm-up will not be tested."""
    return "no volatility yet" if _coming_bar(cursor, grid)[2] else "it follows a night or break"


def _coming_bar(cursor: Cursor, grid: Grid) -> tuple[int, int, int, float]:
    """Find the next bar's day, column and span, and the value that its return starts from.

    The span is 0 if the bar will end no return, as at the open.
    """
    timetable, last = grid.timetable, 0 if grid.kind == "returns" else cursor.settled_value
    waiting = timetable.sampled and cursor.waits
    bar = timetable.row_step
    # The stamp of the row that would complete the next bar on time.
    due = cursor.time + timetable.step + (timetable.reach + 1 - bar if timetable.reach else 0)
    if not waiting and due <= cursor.until:
        return cursor.days - (cursor.date == cursor.return_date), cursor.column + 1, 1, last
    # Otherwise ask the batch code, at a time when the bar must have closed. An open sampled bar
    # has its rows already. Any other gets a trial row, whose price moves so as not to seem a fill.
    rows = [] if waiting else [min(due, cursor.until) if cursor.time < cursor.until else due]
    moved = np.full(len(rows), 1.0 if grid.kind == "returns" else np.nextafter(last, np.inf))
    taken = cursor.place_rows(
        grid, np.array(rows, np.int64), moved, 2 * due - cursor.time + DAY_US
    )[1]
    if not len(taken.row):
        return 0, 0, 0, last
    return (
        int(taken.block.day[0, 0]),
        int(taken.block.column[0, 0]),
        int(taken.block.span[0, 0]),
        last,
    )
