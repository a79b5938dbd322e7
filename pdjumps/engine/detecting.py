"""Calibrates a detector on one asset and runs it. Doubts are added to `reading.notices`.

A calibration is what a detector must know before it starts: the time-of-day (TOD) factors and
Mancini's ᾱ. The factors are estimated from the whole sample, estimated from past days only, or
supplied by the caller as ``tod=``.
"""

from __future__ import annotations

import datetime as dt
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdjumps.clock.micros import DAY_US, as_time, duration_text
from pdjumps.clock.zones import Clock, zone_name
from pdjumps.engine import data_warnings
from pdjumps.engine.plan import DetectionPlan
from pdjumps.errors import InputError, Notice, first_few
from pdjumps.kernels import periodicity, screening
from pdjumps.kernels.causal import Calibrator, detect_causally
from pdjumps.kernels.detection import Detection, Detector, Epoch
from pdjumps.kernels.detectors.mancini import Mancini, wild_days
from pdjumps.kernels.periodicity import ENOUGH_DAYS
from pdjumps.kernels.sample import NO_CELLS, Bools, Floats, Sample
from pdjumps.layout.clocked_times import Origin, origin_of
from pdjumps.layout.reading import Reading
from pdjumps.layout.specification import Grid
from pdjumps.layout.timetable import Timetable
from pdjumps.layout.values import as_floats

# A week of flat or sparse days can leave a detector with no volatility to judge the next day by.
_STILL_DAYS = 5


class _EndlessWarmupError(InputError):
    """A causal run tested no day. Calls that can answer with NaN turn this into a warning."""


def find_jumps(reading: Reading, plan: DetectionPlan) -> Detection:
    """Calibrate, on the whole sample or on the past alone, and run the detector."""
    sample, singles = reading.sample, screened(reading, plan)
    if plan.causal:
        calibrator = calibrator_of(plan, reading.bare_grid, given_tod(reading, plan))

        def run(detector: Detector) -> Detection:
            if (found := detect_causally(detector, calibrator, sample)) is None:
                raise _EndlessWarmupError(warmup_message(sample, plan))
            return found
    else:
        tod = whole_sample_tod(reading, plan, singles)
        epoch = Epoch(range(sample.days), tod, plan.truncation.bar_alpha(singles))

        def run(detector: Detector) -> Detection:
            return detector.detect(sample, epoch)

    found = run(plan.detector)
    if plan.causal:
        reading.notices.extend(_skipped_days(reading, plan, found))
    reading.notices.extend(data_warnings.idle_bars(reading) or data_warnings.noisy_bars(reading))
    if isinstance(rule := plan.detector, Mancini):
        reading.notices.extend(_low_thresholds(reading, plan, rule, singles, found))
        wild = wild_days(found, lambda: run(replace(rule, raw_scale=np.inf)))
        reading.notices.extend(data_warnings.wild_days(reading, wild, found.cells))
    return found


def _low_thresholds(
    reading: Reading, plan: DetectionPlan, rule: Mancini, singles: Sample, found: Detection
) -> list[Notice]:
    """Warn of the hours in which Mancini's threshold is low enough to flag ordinary returns."""
    # In a short sample each slot's volatility is too uncertain to compare a threshold with.
    if reading.sample.days < ENOUGH_DAYS:
        return []
    # The thresholds rest on the factors that were used; the check needs those of this sample.
    used_tod = sample_tod = found.epochs[-1].tod
    if plan.causal or not plan.estimates_tod:
        sample_tod = periodicity.estimate(Mancini.default_tod, singles, plan.truncation).tod
    threshold = rule.slot_threshold(reading.sample, used_tod)
    low = screening.low_thresholds(singles, threshold, sample_tod, found.sigma2[-1], found.cells)
    return data_warnings.low_thresholds(reading, low, rule.tod_power)


def _still_days(sample: Sample) -> Bools:
    """Mark the days with no move over a single interval, from which nothing can be learnt."""
    return ~np.asarray(sample.without(sample.long_cells).returns.any(axis=1), bool)


def _skipped_days(reading: Reading, plan: DetectionPlan, found: Detection) -> list[Notice]:
    """Name the days after the warm-up on which a causal run tested nothing."""
    sample, day = reading.sample, np.arange(reading.sample.days)
    tested = ~np.isnan(found.lowest_threshold()).all(axis=1)
    # Once testing has begun, a flat day holds nothing that could be missed.
    matters = (day < found.epochs[0].days.start) | sample.returns.any(axis=1)
    skipped = np.flatnonzero(~tested & matters & (day >= plan.warmup))
    if not len(skipped):
        return []
    dates = reading.days.date
    fresh = np.flatnonzero(_still_days(sample)[: skipped[-1] + 1]).max(initial=-1) + 1
    message = (
        f"{len(skipped):,} day(s) after the warm-up of {plan.warmup} are not tested "
        f"({first_few(dates[skipped])}): too many of the days before them are flat, or have no two "
        "bars in a row. Use a coarser interval=, or start after those days, as in "
        f"data.sort_index()['{dates[min(fresh, sample.days - 1)]}':]."
    )
    return [Notice("skipped", message)]


def warmup_message(sample: Sample, plan: DetectionPlan) -> str:
    """Say that a causal run has no day left to test."""
    if sample.days > plan.warmup:
        return (
            f"The warm-up never ends, since {_still_days(sample).sum():,} of the {sample.days:,} "
            "days are flat or have no two bars in a row, so no return can be judged by its past. "
            "Leave those days out, or use a coarser interval=."
        )
    return (
        f"All {sample.days} days fall in the warm-up of {plan.warmup}, so no return can be judged "
        "by its past. Use more days, or a shorter warmup=."
    )


def outlasts_warmup(reading: Reading, plan: DetectionPlan) -> bool:
    """Say whether any day is past the warm-up, and warn if none is, or of long holes."""
    if reading.sample.days <= plan.warmup:
        reading.notices.append(Notice("warmup", warmup_message(reading.sample, plan)))
        return False
    reading.notices.extend(data_warnings.long_holes(reading))
    return True


def check_causal(reading: Reading, plan: DetectionPlan) -> None:
    """Gather the doubts that `find_jumps` would, for a causal run that does not call it."""
    if not outlasts_warmup(reading, plan):
        return
    still = _still_days(reading.sample).sum()
    may_skip = still >= min(_STILL_DAYS, plan.warmup / 2, plan.lookback / 2)
    if isinstance(plan.detector, Mancini) or may_skip:
        # The checks for low thresholds and skipped days need the finished detection.
        try:
            find_jumps(reading, plan)
        except _EndlessWarmupError as error:
            reading.notices.append(Notice("warmup", str(error)))
    else:
        screened(reading, plan)
        reading.notices.extend(
            data_warnings.idle_bars(reading) or data_warnings.noisy_bars(reading)
        )


def screened(reading: Reading, plan: DetectionPlan) -> Sample:
    """Keep the returns that estimates may use: those over one interval, less wild outliers."""
    singles, outliers = screening.fit_for_estimates(reading.sample, plan.screen_outliers)
    reading.notices.extend(data_warnings.outliers(reading, outliers))
    return singles


def whole_sample_tod(reading: Reading, plan: DetectionPlan, singles: Sample) -> Floats:
    """Give a factor for each slot: the caller's, or an estimate from the `screened` returns."""
    if not plan.estimates_tod:
        return _match_factors(reading, plan.tod)
    reading.notices.extend(data_warnings.short_sample(singles.days))
    factors = periodicity.estimate(plan.tod, singles, plan.truncation)
    if factors.all_jumps.any():
        reading.notices.append(data_warnings.undefined_tod(reading.slots[factors.all_jumps]))
    return factors.tod


def labelled_tod(reading: Reading, plan: DetectionPlan) -> pd.Series[float]:
    """Give `whole_sample_tod` as a Series by time of day."""
    factors = whole_sample_tod(reading, plan, screened(reading, plan))
    return pd.Series(factors, reading.clocked_slots, name="tod")


def calibrator_of(plan: DetectionPlan, grid: Grid, given_tod: Floats | None) -> Calibrator:
    """Say how a causal run estimates TOD and ᾱ from past days. A `given_tod` is used as it is."""

    def calibrate(past: Sample) -> tuple[Floats, float]:
        singles = screening.fit_for_estimates(past, plan.screen_outliers)[0]
        bar_alpha = plan.truncation.bar_alpha(singles)
        if given_tod is not None:
            return given_tod, bar_alpha
        return periodicity.estimate(plan.tod, singles, plan.truncation).tod, bar_alpha

    blank = Sample(
        returns=np.empty((0, grid.timetable.slots)),
        slots=grid.timetable.slots,
        days_per_year=grid.days_per_year,
        empty=NO_CELLS,
        long_cells=NO_CELLS,
        long_spans=NO_CELLS,
        after_break=grid.timetable.columns[1:-1],
    )
    return Calibrator(blank, calibrate, plan.warmup, plan.lookback)


def given_tod(reading: Reading, plan: DetectionPlan) -> Floats | None:
    """Match the caller's factors to the slots, if there are any."""
    return None if plan.estimates_tod else _match_factors(reading, plan.tod)


def _match_factors(reading: Reading, tod: Any) -> Floats:
    """Give a factor for each slot, from a Series of them or from ``"flat"``."""
    if isinstance(tod, str):
        return np.ones(reading.sample.slots)
    timetable, origin = reading.timetable, origin_of(tod)
    shifts = [0] if origin is None else _shifts(origin, timetable, reading.placement.runs.time[0])
    tod = tod.rename(_as_time)
    known = tod.dropna().index
    candidates = [pd.Index([as_time(t) for t in timetable.slot_times + shift]) for shift in shifts]
    slots = max(candidates, key=lambda times: bool(times.isin(known).all()))
    lacking = reading.slots[~slots.isin(known)]
    if len(lacking) or tod.index.has_duplicates:
        raise InputError(
            "tod= needs one factor for each slot, indexed by datetime.time as .jumps.tod() gives "
            f"them; it lacks {first_few(lacking) or 'a unique index'}. Estimate it with the same "
            "interval=, session= and tz=, or read these data with grid=history.jumps.grid()."
        )
    factors = as_floats(tod.reindex(slots)).copy()
    unusable = reading.slots[~(np.isfinite(factors) & (factors > 0))]
    if len(unusable):
        raise InputError(f"tod= must be positive and finite, but is not at {first_few(unusable)}.")
    reading.notices.extend(_misfit(reading, factors))
    return factors


def _as_time(label: Any) -> Any:
    """Accept the times of factors that went through a CSV file."""
    try:
        return dt.time.fromisoformat(label)
    except (TypeError, ValueError):
        return label


def _shifts(origin: Origin, timetable: Timetable, moment: int) -> list[int]:
    """List the offsets that may turn our slots' times into the factors' times, likeliest first.

    The offset between two zones depends on the season, so it is taken both at `moment`, in these
    data, and at the end of the factors' sample. A sample that saw no clock change stays on UTC,
    where its hours are only right for its season, so the date of such a sample is tried first.
    """
    factors_clock, data_clock = origin.timetable.clock, timetable.clock
    if origin.timetable.aware != timetable.aware:
        if factors_clock.exchange is None or data_clock.exchange is None:
            return [0]
        factors_clock, data_clock = Clock(factors_clock.exchange), Clock(data_clock.exchange)
    moments = np.array([moment, origin.moment], dtype=np.int64)
    if factors_clock.exchange is None or "UTC" in str(zone_name(factors_clock.exchange)):
        moments = moments[::-1]
    # The last resort is no offset: another exchange's factors, used at the same local hours.
    return [*((factors_clock.to_wall(moments) - data_clock.to_wall(moments)) % DAY_US).tolist(), 0]


def _misfit(reading: Reading, factors: Floats) -> list[Notice]:
    """Warn of factors that the data plainly contradict."""
    slots = screening.better_shift(reading.sample, factors)
    if slots is None:
        return []
    peak = int(factors.argmax())
    if slots:
        shift, way = abs(slots) * reading.timetable.step, "later" if slots > 0 else "earlier"
        cause = f"They would fit far better {duration_text(shift)} {way}, as if on another clock"
    else:
        cause = "Flat factors would fit far better"
    message = (
        f"The factors in tod= peak at {reading.slots[peak]}, and do not fit the data. "
        f"{cause} (these data are on {reading.bare_grid.tz or 'that of their stamps'}). Read "
        "the data on the clock that the factors were estimated on, as in tz='America/New_York', "
        "or leave tod= out."
    )
    return [Notice("tod_misfit", message)]
