"""Checks for ordinary data on which the methods break, each with its warning and remedy.

The checks of the sample and its estimates come first, then those of the bar size, and of ticks.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pdjumps.clock.micros import HOUR_US, MINUTE_US, duration_text, signed_remainder, time_text
from pdjumps.clock.zones import zone_name
from pdjumps.errors import InputError, Notice, first_few
from pdjumps.inference.settings import COARSEST_INTERVAL_US
from pdjumps.kernels import screening
from pdjumps.kernels.measures.closures import LONGEST_HOLIDAY_DAYS
from pdjumps.kernels.periodicity import ENOUGH_DAYS, FEWEST_DAYS
from pdjumps.kernels.sample import Bools, Floats, Ints, divide
from pdjumps.kernels.ticks.variances import COARSE_TICK
from pdjumps.layout.reading import Reading

# A suggested open or close is rounded to a half hour that is this near.
_NEAR_HALF_HOUR_US = 10 * MINUTE_US
# No asset has a yearly volatility of 400%, so returns that imply more are in percent.
_WILDEST_VOLATILITY = 4

# A bar is idle if it is missing or has a zero return. With this share of idle bars, the estimated
# variance is too low for the bars that do move.
_IDLE_SHARE = 0.4
# A suggested bar size must leave under this share of idle bars: for a detector, for a daily test.
_IDLE_FOR_DETECTOR, _IDLE_FOR_DAILY_TEST = 0.25, 0.1
# Filled-in closures are looked for only if this share of the returns are zero.
_FILLED_ZEROS = 0.05
# Closures seem filled in if the price never moves in this share of the slots, or of the days.
_FILLED_SLOTS, _FILLED_DAYS = 0.25, 0.05
# Past each of the next three limits, a daily test at 1% rejects 4% of simulated jump-free days, or
# almost none. Jiang and Oomen's test needs this many returns a day.
_FEWEST_FOR_SWAP_TEST = 30
# The limit on (share of zero returns)² * √slots.
_MOST_ZEROS = 0.3
# The lowest correlation of neighbouring returns, which the bid-ask bounce makes negative.
_MOST_BOUNCE = -0.2
# Noise has died out in bars of this size.
_NOISE_FREE_US = 5 * MINUTE_US
# A bar size is coarse enough if its realized variance is at most this times the noise-free one.
_MOST_INFLATION = 1.15
# The bar sizes that a warning may suggest: 5 seconds to an hour.
_BAR_SIZES_US = tuple(
    int(minutes * MINUTE_US) for minutes in (1 / 12, 0.25, 0.5, 1, 2, 5, 10, 15, 30, 60)
)
# A crash lasts about a week, and the warning should name all of it.
_MOST_WILD_DAYS = 8
# It takes this many opens at the last close to judge them, each by its first few moves.
_FEWEST_STALE_OPENS, _OPENING_BARS = 6, 6
# With no ordinary opens to go by, a day's first move is taken to be this many times the next ones.
_BUSY_OPEN = 1.5
# The night is in the first move if that stands out by this much more than on other days: a ratio,
# plus a sampling error over √days.
_GAP_RATIO, _GAP_RATIO_ERROR = 1.7, 3


def short_sample(days: int) -> list[Notice]:
    """Refuse, or warn of, too few days to estimate a factor for each slot."""
    remedy = (
        "Use more days, or pass factors from a longer history or a similar asset, as in "
        "tod=history.jumps.tod(), or tod='flat'."
    )
    if days < FEWEST_DAYS:
        raise InputError(
            f"{days} day(s) cannot give a time-of-day factor: it takes {FEWEST_DAYS}, and "
            f"{ENOUGH_DAYS} to be reliable. {remedy}"
        )
    if days >= ENOUGH_DAYS:
        return []
    message = (
        f"The sample is short: {days} days give a noisy time-of-day factor, and so false "
        f"jumps. It takes {ENOUGH_DAYS} days to be reliable. {remedy}"
    )
    return [Notice("short", message)]


def outliers(reading: Reading, cells: Ints) -> list[Notice]:
    """Name the returns that were kept out of the estimates."""
    if not len(cells):
        return []
    message = (
        f"{len(cells)} return(s) beyond {screening.OUTLIER_DEVIATIONS} robust standard deviations "
        f"would swamp the estimates: {first_few(reading.labels_of(cells))}. They are left out of "
        "the time-of-day factor but still tested. If bad prints are the cause, there may be "
        "smaller ones too, and each can count as two jumps. Blank them first with "
        "data.jumps.clean(), for a wide frame data.tod.clean(), or for a long one "
        "data['close'] = data.tod.clean(by='symbol'). Moves that clean() keeps are probably "
        "true, and the answer then stands; to count them in the factor too, pass "
        "screen_outliers=False."
    )
    return [Notice("outliers", message)]


def undefined_tod(slots: pd.Index[Any]) -> Notice:
    """Name the slots at which every day jumps."""
    message = (
        f"Every day's return at {first_few(slots)} is large enough to be a jump, "
        "so the time-of-day factor there is interpolated from its neighbours. If such moves are "
        "normal at that time, use method='adaptive', tod='sd', or leave it out with session=."
    )
    return Notice("undefined_tod", message)


def low_thresholds(reading: Reading, low: Bools, power: float) -> list[Notice]:
    """Name the slots, marked in `low`, whose threshold is so low that ordinary returns pass it."""
    if not low.any() or any(notice.kind == "filled" for notice in reading.notices):
        return []
    timetable = reading.timetable
    times = timetable.slot_times
    stretches = np.split(times[low], np.flatnonzero(np.diff(times[low]) > HOUR_US) + 1)
    hours = ["–".join(dict.fromkeys(map(time_text, stretch[[0, -1]]))) for stretch in stretches]

    root = ", or tod_power=0.5" if power != 0.5 else ""
    session = ""
    if busy := screening.busy_slots(reading.sample, max(1, HOUR_US // 2 // timetable.step)):
        edges = np.array([times[busy[0]] - timetable.step, times[busy[-1]]])
        # Stamps at the bars' starts put an open or a close a bar off its half hour.
        miss = signed_remainder(edges, HOUR_US // 2)
        first, last = np.where(np.abs(miss) <= _NEAR_HALF_HOUR_US, edges - miss, edges)
        session = f", or keep to the busy hours: {session_text(reading, (first, last))}"
    message = (
        f"At {first_few(hours)} the threshold is under {screening.LEAST_DEVIATIONS} of those "
        f"hours' own standard deviations ({low.sum()} of {len(low)} slots), so ordinary returns "
        f"are flagged. Use method='adaptive'{root}{session}."
    )
    return [Notice("low_thresholds", message)]


def wild_days(reading: Reading, days: Ints, jumps: Ints) -> list[Notice]:
    """Name the days on which the first round of Mancini's rule flagged ordinary moves."""
    if not len(days):
        return []
    counts = np.bincount(jumps // reading.sample.width)[days]
    worst_first = np.argsort(-counts, kind="stable")
    named = [f"{reading.days[days[n]]:%Y-%m-%d} ({counts[n]} flags)" for n in worst_first]
    message = (
        f"Many of the flags on {first_few(named, _MOST_WILD_DAYS)} are ordinary moves of a wild "
        "day. The first round of the paper's rule estimates volatility without the returns above "
        "one cut-off for the whole sample. On a wild day those are many, so its threshold "
        "collapses, and a flag is never taken back. Use method='adaptive'. Or lift the cut-off "
        "with raw_scale=inf (that is, math.inf), which also misses more true jumps."
    )
    return [Notice("wild_days", message)]


def session_text(reading: Reading, *hours: tuple[int, int]) -> str:
    """Write the keywords that select some hours of the exchange's clock."""
    tz = reading.bare_grid.tz
    zone = "" if tz in (None, zone_name(reading.stamps.zone)) else f", tz='{tz}'"
    pairs = [(time_text(first), time_text(last)) for first, last in hours]
    return f"session={pairs if len(pairs) > 1 else pairs[0]}{zone}"


def long_holes(reading: Reading) -> list[Notice]:
    """Warn that trailing features run straight across weeks with no data."""
    dates, days = reading.placement.dates, reading.days.date
    after = np.flatnonzero(np.diff(dates) > LONGEST_HOLIDAY_DAYS) + 1
    if not len(after):
        return []
    holes = [f"{days[day - 1]} to {days[day]}" for day in after]
    message = (
        f"There are no data from {first_few(holes)}. Features and forecasts count the days that "
        "have data, so for some weeks after a hole they describe the market before it. To start "
        f"afresh, pass each part on its own, as in data.sort_index()['{days[after[-1]]}':]."
    )
    return [Notice("hole", message)]


def percent_returns(reading: Reading) -> list[Notice]:
    """Warn of returns in percent, for a statistic that depends on their unit."""
    sample = reading.sample
    volatility = np.sqrt(np.square(sample.returns).sum() / sample.days * sample.days_per_year)
    message = (
        f"These returns imply a volatility of {volatility:.0%} a year, as if they were in "
        "percent. Jiang and Oomen's test needs them as fractions: pass data / 100."
    )
    in_percent = reading.bare_grid.kind == "returns" and volatility > _WILDEST_VOLATILITY
    return [Notice("percent", message)] if in_percent else []


def stale_opens(reading: Reading) -> list[Notice]:
    """Warn of days that open at the last close and only then move by the night's gap.

    Inference drops such bars if the first weeks show them. This covers those that come later, or
    on fewer days.
    """
    placement, prices = reading.placement, reading.values.by_row
    if reading.bare_grid.kind == "returns":
        return []
    opens = placement.openings[1:]
    opens = opens[opens + _OPENING_BARS < placement.observations]
    repeats = prices[placement.rows(opens)] == prices[placement.rows(opens - 1)]
    if repeats.sum() < _FEWEST_STALE_OPENS:
        return []
    moves = np.abs(np.diff(prices[placement.rows(opens[:, None] + np.arange(_OPENING_BARS + 1))]))
    # Compare each day's first move, whenever it comes, with the mean of the moves after it.
    first = moves[np.arange(len(moves)), (moves > 0).argmax(axis=1)]
    ratio = divide(first * (np.count_nonzero(moves, axis=1) - 1), moves.sum(axis=1) - first)
    stale, usual = ratio[repeats & (ratio > 0)], ratio[~repeats & (ratio > 0)]
    if len(stale) < _FEWEST_STALE_OPENS:
        return []
    baseline = max(np.median(usual), 1) if len(usual) >= _FEWEST_STALE_OPENS else _BUSY_OPEN
    if np.median(stale) < baseline * (_GAP_RATIO + _GAP_RATIO_ERROR / np.sqrt(len(stale))):
        return []
    message = (
        f"{repeats.sum():,} opening bars repeat the last close "
        f"({first_few(reading.index[placement.rows(opens[repeats])])}), and the move that follows "
        "looks like the night's, which is then tested as a jump. Blank the repeats with "
        "data.mask(data.sort_index().diff() == 0)."
    )
    return [Notice("stale_opens", message)]


def calendar_reach(reading: Reading) -> list[Notice]:
    """Name the rows that the calendar says nothing about."""
    stamps, timetable = reading.values.stamps, reading.timetable
    if (calendar := timetable.opening_hours(stamps.times)) is None:
        return []
    start, end = calendar.reach(timetable.clock)
    beyond = stamps.rows_at(np.flatnonzero((stamps.times < start) | (stamps.times > end)))
    if len(beyond) <= 1:
        return []
    message = (
        f"The calendar does not reach {first_few(reading.index[beyond])}. Those rows are tested "
        "in the usual hours, whatever holidays they had. Pass a calendar= that covers them."
    )
    return [Notice("calendar", message)]


def idle_bars(reading: Reading) -> list[Notice]:
    """Warn when the bars are finer than the price moves."""
    step = reading.timetable.step
    returns, zeros, missing = screening.idle_bars(reading.sample)
    if zeros > _FILLED_ZEROS * returns and (notices := filled_days(reading)):
        return notices
    if zeros + missing < _IDLE_SHARE * (returns + missing):
        return []
    message = (
        f"{zeros / returns:.0%} of the returns are exactly zero and "
        f"{missing / (returns + missing):.0%} of the {duration_text(step)} bars are missing, so "
        "ordinary moves look like jumps. Use coarser bars: "
        f"interval='{_coarser_interval(reading, _IDLE_FOR_DETECTOR)}'."
    )
    return [Notice("idle", message)]


def _coarser_interval(reading: Reading, idle_share: float) -> str:
    """Suggest the finest bar size with under `idle_share` idle bars, and little noise."""
    sample, step = reading.sample, reading.timetable.step
    sizes = [s for s in _BAR_SIZES_US if s % step == 0 and 1 < s // step < sample.slots / 2]
    if not sizes:
        return duration_text(min(2 * step, COARSEST_INTERVAL_US))
    variance = screening.signature_of_bars(sample, np.array(sizes, np.int64) // step)
    # Measure the noise-free variance at the first two sizes from 5 minutes: longer bars are too
    # few.
    level = variance[min(np.searchsorted(sizes, _NOISE_FREE_US), len(sizes) - 1) :][:2].mean()
    safe = (
        size
        for size, variance_at_size in zip(sizes, variance, strict=True)
        if variance_at_size <= _MOST_INFLATION * level
        and screening.idle_share_if_merged(sample, size // step) < idle_share
    )
    return duration_text(next(safe, sizes[-1]))


def noisy_bars(reading: Reading) -> list[Notice]:
    """Warn when bars are so fine that the bid-ask bounce makes much of their variance."""
    step = reading.timetable.step
    if (
        step >= _NOISE_FREE_US
        or (bounce := screening.autocorrelation(reading.sample)) > _MOST_BOUNCE
    ):
        return []
    message = (
        f"Bars of {duration_text(step)} are too fine: neighbouring returns have a correlation of "
        f"{bounce:.2f}, so noise inflates the variance. Use "
        f"interval='{_coarser_interval(reading, _IDLE_FOR_DETECTOR)}', where signature() levels "
        "off, or the methods for ticks, such as tick_jumps()."
    )
    return [Notice("noise", message)]


def filled_days(reading: Reading) -> list[Notice]:
    """Warn of closures that seem filled in, but too irregularly to have been recognised."""
    returns, zeros, _ = screening.idle_bars(reading.sample)
    if zeros < _FILLED_ZEROS * returns:
        return []
    moves = reading.sample.returns[:, : reading.sample.slots] != 0
    slots, days = reading.slots[~moves.any(axis=0)], reading.days[~moves.any(axis=1)]
    if len(slots) > _FILLED_SLOTS * len(reading.slots):
        still = f"at {first_few(slots)}"
    elif len(days) > max(1, _FILLED_DAYS * len(reading.days)):
        still = f"on {first_few(days.date)}"
    else:
        return []
    message = (
        f"{zeros / returns:.0%} of the returns are exactly zero, and {still} the price never "
        "moves, as if closed hours had been filled in. Blank the repeats with "
        "data.mask(data.diff() == 0). If the asset just trades rarely, use a coarser interval=."
    )
    return [Notice("filled", message)]


def daily_test_level(reading: Reading, method: str) -> list[Notice]:
    """Warn where bars are too coarse or too fine for a daily test to hold its level."""
    sample, bar = reading.sample, duration_text(reading.timetable.step)
    if method == "jiang_oomen" and sample.slots < _FEWEST_FOR_SWAP_TEST:
        message = (
            f"With {sample.slots} returns a day, Jiang and Oomen's test rejects four to nine times "
            "as many jump-free days as it should at 1%. Use finer bars, or method='bns'."
        )
        return [Notice("coarse", message)]
    returns, zeros, _ = screening.idle_bars(sample)
    bounce = screening.autocorrelation(sample)
    if (zeros / returns) ** 2 * np.sqrt(sample.slots) < _MOST_ZEROS and bounce > _MOST_BOUNCE:
        return []
    message = (
        f"Bars of {bar} are too fine for a daily test to hold its level: {zeros / returns:.0%} of "
        f"the returns are exactly zero, and neighbours have a correlation of {bounce:.2f}. Use "
        f"coarser bars: interval='{_coarser_interval(reading, _IDLE_FOR_DAILY_TEST)}'."
    )
    return [Notice("fine", message)]


def too_few_ticks(reading: Reading, marked: Any, need: str, outcome: str) -> list[Notice]:
    """Name the marked days, the ticks that a day would `need`, and the `outcome` for those days."""
    days = reading.days[np.asarray(marked, bool)]
    if not len(days):
        return []
    message = (
        f"{len(days):,} day(s) have too few ticks, and {outcome}: {first_few(days.date)}. This "
        f"takes about {need}. Leave those days out, or use bars, as in detect(interval='5min')."
    )
    return [Notice("few_ticks", message)]


def too_coarse(reading: Reading, coarseness: Floats) -> list[Notice]:
    """Name the days on which rounding to the price step inflates the variance."""
    days = reading.days[coarseness > COARSE_TICK]
    if not len(days):
        return []
    message = (
        f"The price step is coarse on {first_few(days.date)}: up to {np.nanmax(coarseness):.0%} of "
        f"the day's standard deviation, where {COARSE_TICK:.0%} is safe. Rounding then "
        "inflates the variances and their jump part. Use midquotes, or if the step was misread, "
        "give it as tick= (tick=0 for none)."
    )
    return [Notice("coarse_tick", message)]
