"""Why one bar was flagged or not, in numbers and in words."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdjumps.clock.micros import DAY_US, duration_text
from pdjumps.clock.zones import parse_zone
from pdjumps.errors import InputError
from pdjumps.kernels.detection import Detection, season
from pdjumps.kernels.detectors.mancini import modulus
from pdjumps.kernels.measures.closures import LONGEST_HOLIDAY_DAYS
from pdjumps.kernels.sample import divide
from pdjumps.layout.corrections import true_times
from pdjumps.layout.reading import Reading
from pdjumps.results.event_studies import read_times

# A return that reaches this share of its threshold is called a near miss.
_NEAR_MISS = 0.8
# Nobody would choose a larger alpha, so a p-value above this is not offered as one.
_LARGEST_USEFUL_ALPHA = 0.5


class _Bar(NamedTuple):
    """The numbers behind the test of one return. They are NaN for a row that has none.

    Attributes
    ----------
    size, threshold
        The return, and the lowest of the rounds' thresholds on its absolute value.
    volatility, tod_factor
        What made that threshold: annualised volatility, and the slot's variance factor.
    deviation
        The standard deviation that the return would have without a jump.
    statistic, pvalue
        As in `JumpResult`.
    found_in_round
        The round that flagged the return, or 0.
    by_round
        Each round's threshold.
    span
        How many intervals the return covers: more than one after missing bars.
    alone
        The threshold that the return would have if its neighbours played no part.
    bars, sum_statistic
        The number of bars that a jump took, and the sum that the bar carries, in deviations.
    merged
        Whether the return is part of a neighbour's move.
    cut
        The multiplier of its time-of-day factor: under 1 at a time of scheduled releases.
    """

    size: float = np.nan
    threshold: float = np.nan
    volatility: float = np.nan
    tod_factor: float = np.nan
    deviation: float = np.nan
    statistic: float = np.nan
    pvalue: float = np.nan
    found_in_round: int = 0
    by_round: tuple[float, ...] = ()
    span: int = 0
    alone: float = np.nan
    bars: int = 1
    sum_statistic: float = 0
    merged: bool = False
    cut: float = 1


def explain_bar(
    reading: Reading, detection: Detection, method: str, settings: Mapping[str, Any], stamp: Any
) -> pd.Series[Any]:
    """Compute `JumpResult.explain`."""
    time, placement = _time_of(reading, stamp), reading.placement
    observation, row = _find_bar(reading, time)
    bar = _Bar()
    if observation is None:
        reason = f"Not tested: {_why_unplaced(reading, time, row)}."
    elif not placement.spans()[observation]:
        reason = f"Not tested: {_why_no_return(reading, observation)}."
    else:
        returns_before = np.count_nonzero(placement.spans()[:observation])
        cell = int(np.flatnonzero(reading.sample.observed())[returns_before])
        bar = _numbers(detection, cell, int(placement.spans()[observation]))
        if np.isnan(bar.threshold):
            reason = f"Not tested: {_why_no_threshold(reading, detection, cell)}."
        else:
            reason = " ".join(_sentences(bar, reading, detection, method, settings))
    facts = {
        "return": bar.size,
        "threshold": bar.threshold,
        "jump": bar.found_in_round > 0,
        "volatility": bar.volatility,
        "tod_factor": bar.tod_factor,
        "statistic": bar.statistic,
        "pvalue": bar.pvalue,
        "reason": reason + _on_the_market_clock(reading, stamp, time),
    }
    return pd.Series(facts, dtype=object, name=stamp if row is None else reading.index[row])


def _on_the_market_clock(reading: Reading, stamp: Any, time: int) -> str:
    """Say how a time with no zone was read, if the stamps' zone is not the market's."""
    zone, clock = getattr(reading.index, "tz", None), reading.bare_grid.tz
    if zone is None or clock is None or pd.api.types.is_number(stamp) or pd.Timestamp(stamp).tz:
        return ""
    as_read = pd.Timestamp(time, unit="us", tz="UTC")
    written, local = as_read.tz_convert(zone), as_read.tz_convert(parse_zone(clock))
    if written.utcoffset() == local.utcoffset():
        return ""
    return f" The time was read in the stamps' zone, {zone}, and is {local:%H:%M} in {clock}."


def _time_of(reading: Reading, stamp: Any) -> int:
    """Read the caller's stamp, or the stamp of a numbered row, as microseconds."""
    numbers = reading.answer_index
    if pd.api.types.is_integer(stamp) and numbers.dtype.kind in "iu" and stamp in numbers:
        stamp = reading.index[np.flatnonzero(numbers == stamp)[-1]]
    try:
        moment = pd.NaT if pd.api.types.is_number(stamp) else pd.Timestamp(stamp)
    except (TypeError, ValueError):
        moment = pd.NaT
    if pd.isna(moment):
        raise InputError(
            f"explain() takes one time stamp, as in explain('{reading.index[-1]}'), not {stamp!r}."
        )
    return int(true_times(read_times(moment, reading)[1], reading.bare_grid)[0])


def _find_bar(reading: Reading, time: int) -> tuple[int | None, int | None]:
    """Find the observation and the row that a time stands for. Either may not exist."""
    placement, timetable, stamps = reading.placement, reading.timetable, reading.stamps
    rows = placement.rows()
    exact = stamps.rows_at(np.flatnonzero(stamps.times == time))
    if len(on_grid := np.flatnonzero(np.isin(rows, exact))):
        return int(on_grid[-1]), int(rows[on_grid[-1]])
    if len(exact) and not timetable.sampled:
        return None, int(exact[-1])
    # A bar holds its stamp: that is its last moment, or its first if bars are stamped at the start.
    ends = placement.bar_ends() - (timetable.stamped == "start")
    holder = min(int(ends.searchsorted(time)), len(ends) - 1)
    length = timetable.step * max(placement.spans()[holder], 1)
    if ends[holder] - length < time <= ends[holder] and rows[holder] >= 0:
        return holder, int(rows[holder])
    if not stamps.times[0] <= time <= stamps.times[-1]:
        first, last = reading.index[stamps.rows_at(np.array([0, -1]))]
        raise InputError(f"That time is outside the data, which run from {first} to {last}.")
    return None, int(exact[-1]) if len(exact) else None


def _why_unplaced(reading: Reading, time: int, row: int | None) -> str:
    """Say why a time, or the row that has it, is in no bar of the grid."""
    placement, grid = reading.placement, reading.bare_grid
    hours = grid.timetable.hours_text
    if row is None:
        after = int(reading.stamps.times.searchsorted(time))
        before, following = reading.index[reading.stamps.rows_at(np.array([after - 1, after]))]
        return f"no bar holds this time, which lies between the rows at {before} and {following}"
    if np.isnan(reading.values.by_row[row]):
        return "this row has no value"
    if row in placement.repeats[0]:
        return "a later row for the same bar replaced this one"
    placed_rows = placement.stamps.all_rows()
    if row not in placed_rows:
        return "this row only repeats a price while the market is closed"
    if row in placed_rows[placement.in_session.positions()]:
        return f"this row lies between the {duration_text(grid.timetable.step)} bars of the others"
    closed = "" if grid.timetable.calendar is None else ", or the calendar is closed"
    return f"this row is outside the session ({hours}, {grid.tz or 'as stamped'}){closed}"


def _why_no_return(reading: Reading, observation: int) -> str:
    """Say why an observation opens a stretch of trading, and so ends no return."""
    if observation == 0:
        return "this is the first price, so it ends no return"
    if observation in reading.placement.rolls:
        return "the symbol changes here, and the step from one contract to the next is no return"
    times = reading.placement.times
    days_apart = np.diff(reading.placement.observation_dates())[observation - 1]
    if times[observation] - times[observation - 1] > LONGEST_HOLIDAY_DAYS * DAY_US:
        return f"this is the first price after {days_apart:,} days with no data"
    closure = {0: "a break", 1: "a night"}.get(days_apart, "a weekend or a holiday")
    return f"this is the first price after {closure}, and only gaps() tests the move across one"


def _why_no_threshold(reading: Reading, detection: Detection, cell: int) -> str:
    first_day = detection.epochs[0].days.start
    if cell // reading.sample.width < first_day:
        return (
            f"this day is in the warm-up, and testing starts on {reading.days[first_day]:%Y-%m-%d}"
        )
    return "too few returns moved before this one, so there is no volatility to judge it by"


def _numbers(detection: Detection, cell: int, span: int) -> _Bar:
    """Look up what the detector knew of the return in one cell."""
    sample = detection.sample
    size = float(sample.returns.flat[cell])
    by_round = np.array([detection.threshold(n).flat[cell] for n in range(len(detection.sigma2))])
    if np.isnan(by_round).all():
        return _Bar(size, span=span)
    threshold, deviation = np.nanmin(by_round), detection.deviation().flat[cell]
    # The deviation is the last round's, and a threshold is in proportion to its round's volatility.
    of_last_round = deviation / np.sqrt(season(sample, detection.epochs).flat[cell] * sample.delta)
    volatility = of_last_round * (threshold / by_round[-1] if by_round[-1] else 1)
    epoch = next(each for each in detection.epochs if cell // sample.width in each.days)
    statistic = divide(np.array([size]), deviation)
    bar = _Bar(
        size,
        float(threshold),
        float(volatility),
        float(sample.by_column(epoch.tod)[cell % sample.width]),
        float(deviation),
        float(statistic[0]),
        float(detection.day_pvalues(statistic, np.array([cell]))[0]),
        int(detection.jump_table(detection.rounds).flat[cell]),
        tuple(by_round.tolist()),
        span,
        alone=float(threshold),
    )
    if detection.sums is None:
        return bar
    sums = detection.sums.part(sample.positions(np.array(cell)))
    slot = cell % sample.width % sample.slots
    cut = float(epoch.fit["cut"][0, slot])
    return bar._replace(
        volatility=bar.volatility / np.sqrt(cut),
        alone=bar.deviation * float(epoch.fit["critical"][0, slot]),
        bars=int(sums.bars),
        sum_statistic=float(sums.statistic),
        merged=bool(sums.merged),
        cut=cut,
    )


def _sentences(
    bar: _Bar, reading: Reading, detection: Detection, method: str, settings: Mapping[str, Any]
) -> Iterator[str]:
    """Give the outcome of a test, and then how its threshold was made."""
    is_log = reading.bare_grid.kind != "levels"

    def amount(value: float, sign: str = "") -> str:
        return f"{100 * value:{sign}.3g}%" if is_log else f"{value:{sign}.4g}"

    move = f"the {'return' if is_log else 'change'} of {amount(bar.size, '+')}"
    if bar.found_in_round:
        passed = amount(bar.by_round[bar.found_in_round - 1])
        in_round = f" in round {bar.found_in_round}" if len(bar.by_round) > 1 else ""
        yield f"A jump: {move} passed the threshold of {passed}{in_round}."
    elif bar.merged and abs(bar.size) > bar.alone:
        whole = "was flagged already" if settings["causal"] else "is flagged on its largest bar"
        yield f"Not a jump of its own: {move} is part of a move of several bars, which {whole}."
    elif bar.size == 0:
        yield "Not a jump: the price did not move."
    else:
        share = abs(bar.size) / bar.threshold
        outcome = "A near miss" if share >= _NEAR_MISS else "Not a jump"
        # Rounded down, since a miss must not read as 100%.
        percent = int(100 * share)
        yield f"{outcome}: {move} is {percent}% of the threshold of {amount(bar.threshold)}."

    volatility = f"a volatility of {amount(bar.volatility)} a year"
    if method == "mancini":
        yield from _how_mancini(bar, detection, settings, volatility, amount)
    else:
        yield from _how_neighbours_count(bar, settings["causal"], amount)
        which = "That threshold" if bar.threshold == bar.alone else "Alone, its threshold"
        factor = f"a time-of-day factor, on the variance, of {bar.tod_factor:.2f}"
        if bar.cut < 1:
            factor += f", cut to {bar.tod_factor * bar.cut:.2f} since news often comes at this time"
        yield (
            f"{which} is {bar.alone / bar.deviation:.1f} standard deviations, set so that a day "
            f"with no jump gets a flag with a chance of alpha={settings['alpha']:g}. One deviation "
            f"is {amount(bar.deviation)}, from {volatility} {_volatility_window(method, settings)} "
            f"and {factor}."
        )
        if not bar.found_in_round and bar.pvalue < _LARGEST_USEFUL_ALPHA:
            yield f"Its p-value is {bar.pvalue:.2g}, so an alpha above that would flag it."
    if bar.span > 1:
        yield f"It is wider than usual, since the return spans {bar.span - 1} missing bar(s) too."


def _how_neighbours_count(bar: _Bar, causal: bool, amount: Callable[[float], str]) -> Iterator[str]:
    """Say how a move over several bars changed the bar's threshold, if one did."""
    role = "completes" if causal else "is the largest part of"
    if bar.found_in_round and bar.bars > 1:
        yield (
            f"It {role} a move of {bar.bars} bars, which as a whole reaches "
            f"{bar.sum_statistic:.1f} standard deviations."
        )
    if bar.threshold < bar.alone:
        yield (
            f"The price went the same way just {'before' if causal else 'before or after'} it, "
            f"which lowered its threshold from {amount(bar.alone)}."
        )
    elif bar.threshold > bar.alone:
        rival = "dwarf the move just before it" if causal else "beat the larger bar near it"
        yield (
            f"A move is one event, so it had to {rival}, which raised its threshold from "
            f"{amount(bar.alone)} to {amount(bar.threshold)}."
        )


def _how_mancini(
    bar: _Bar,
    detection: Detection,
    settings: Mapping[str, Any],
    volatility: str,
    amount: Callable[[float], str],
) -> Iterator[str]:
    lowest_round = int(np.nanargmin(bar.by_round)) + 1
    window = "over the day of trading before the bar" if settings["causal"] else "on that day"
    left_out = "the jumps found so far" if lowest_round > 1 else "the sample's very largest returns"
    factor = f"the time-of-day factor of {bar.tod_factor:.2f}"
    if bar.tod_factor > settings["tod_cap"]:
        factor += f" capped at {settings['tod_cap']:g}"
    if settings["tod_power"] != 1:
        factor += f" to the power {settings['tod_power']:g}"
    yield (
        f"The lowest threshold, in round {lowest_round}, is {settings['threshold_scale']:g} × "
        f"{factor} × {volatility} {window} × {modulus(detection.sample):.3g}. The last number "
        "turns a year's volatility into the largest ordinary move of one bar, and the volatility "
        f"leaves out {left_out}."
    )
    if bar.found_in_round and abs(bar.size) <= bar.by_round[-1]:
        yield (
            f"The last round's threshold is higher, at {amount(bar.by_round[-1])}, but a flag is "
            "never taken back. On a wild day it may be an ordinary move: try method='adaptive'."
        )


def _volatility_window(method: str, settings: Mapping[str, Any]) -> str:
    """Say which returns a detector with a p-value took its volatility from."""
    if method == "lee_mykland":
        return "on that day" if settings["window"] == "day" else "in the window before the bar"
    return "before the bar" if settings["causal"] else "around the bar"
