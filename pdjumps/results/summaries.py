"""Statistics of the jumps: their counts, sizes and rates by period, and how much they cluster."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd

from pdjumps.clock.micros import DAY_US, HOUR_US
from pdjumps.errors import Notice, check_choice, emit
from pdjumps.kernels.blocks import Block
from pdjumps.kernels.detection import Detection
from pdjumps.kernels.detectors.mancini import jump_sizes
from pdjumps.kernels.measures.hawkes import Hawkes, fit_hawkes
from pdjumps.kernels.sample import Bools
from pdjumps.layout.reading import Reading

SummaryPeriod = Literal["year", "month"]

Period = Literal["hour", "weekday", "month", "year"]
# The probability left out on each side of a 95% interval.
_TAIL = 0.025
# Fewer jumps than this cannot give a baseline rate, a branching ratio and a lag.
_FEWEST_JUMPS = 10


def period_of(days: pd.DatetimeIndex, by: str) -> pd.Index[Any]:
    """Label each trading day with its ``"year"``, its ``"month"`` of that year, or itself."""
    if by == "year":
        return days.year.astype("int64").rename(by)
    return days.to_period("M").rename(by) if by == "month" else days


def jumps_by_day(reading: Reading, detection: Detection) -> pd.Series[float]:
    """Count each day's jumps; NaN on a day when nothing was tested."""
    table = summarize(detection, reading.days)
    return table["jumps"].where(table["tested"] > 0).astype(float)


def summarize(detection: Detection, periods: pd.Index[Any]) -> pd.DataFrame:
    """Make a row for each distinct label of `periods`, which has a label for each day."""
    sample = detection.sample
    is_tested = sample.table(detection.is_tested().astype(float)) > 0
    rounds = detection.jump_table(detection.rounds)
    squares = sample.returns**2
    by_round = {
        f"jumps_round_{number}": (rounds == number).sum(axis=1)
        for number in range(1, len(detection.sigma2) + 1)
    }
    by_day = {
        "days": 1,
        "tested_days": sample.over_spans(np.ones(sample.slots)).sum(axis=1, where=is_tested)
        / sample.slots,
        "tested": is_tested.sum(axis=1),
        "jumps": (rounds > 0).sum(axis=1),
        "tested_squares": squares.sum(axis=1, where=is_tested),
        "jump_squares": squares.sum(axis=1, where=rounds > 0),
        **by_round,
    }
    totals = pd.DataFrame(by_day, periods).groupby(level=0).sum()

    each_jump = {
        "size": jump_sizes(sample, detection, "return", None),
        "shifted_size": jump_sizes(sample, detection, "shifted", None),
    }
    sizes = pd.DataFrame(each_jump, periods[detection.cells // sample.width]).groupby(level=0)
    moments = pd.DataFrame(
        {f"{name}_{of}": sizes[name].agg(of) for name in each_jump for of in ("mean", "std")}
    )
    counts = totals[["days", "tested", "jumps"]].assign(
        jumps_per_day=totals["jumps"] / totals["tested_days"],
        jump_share=totals["jump_squares"] / totals["tested_squares"],
    )
    return counts.join(moments).join(totals[list(by_round)])


def rates_by(reading: Reading, detection: Detection, by: Period) -> pd.DataFrame:
    """Compute `JumpResult.rates`."""
    from scipy.special import gammaincinv

    check_choice("by", by, ("hour", "weekday", "month", "year"))
    tested, jumps = _tested(detection)
    if by == "hour":
        hours = reading.offsets.to_numpy("m8[us]").view(np.int64) % DAY_US // HOUR_US
        group = hours[tested.column]
    else:
        group = np.asarray(getattr(reading.days, by.replace("weekday", "day_of_week")), np.int64)[
            tested.day
        ]
    table = pd.DataFrame({"jumps": jumps, "exposure": tested.span}).groupby(group).sum()
    count, exposure = table["jumps"], table["exposure"] / reading.sample.slots
    return table.rename_axis(by).assign(
        exposure=exposure,
        rate=count / exposure,
        low=np.nan_to_num(gammaincinv(count, _TAIL)) / exposure,
        high=gammaincinv(count + 1, 1 - _TAIL) / exposure,
    )


def fit_clustering(reading: Reading, detection: Detection) -> pd.Series[float]:
    """Compute `JumpResult.clustering`."""
    tested, jumps = _tested(detection)
    slots = reading.sample.slots
    if jumps.sum() < _FEWEST_JUMPS:
        message = (
            f"{jumps.sum()} jump(s) are too few to measure clustering: it takes {_FEWEST_JUMPS}. "
            "Use more days, or finer bars."
        )
        emit([Notice("few", message)])
        return pd.Series(np.nan, Hawkes._fields, name=reading.name)
    slot = tested.column % slots
    fit = fit_hawkes(
        np.cumsum(tested.span)[jumps],
        slot[jumps],
        np.bincount(slot, tested.span, slots).astype(float),
    )
    fit = fit._replace(mean_lag=fit.mean_lag / slots, mean_lag_se=fit.mean_lag_se / slots)
    return pd.Series(fit._asdict(), dtype=float, name=reading.name)


def _tested(detection: Detection) -> tuple[Block, Bools]:
    """List the returns that were tested, and mark the jumps among them."""
    sample = detection.sample
    tested = Block.of(sample).part((0, detection.is_tested()))
    return tested, np.isin(tested.day * sample.width + tested.column, detection.cells)
