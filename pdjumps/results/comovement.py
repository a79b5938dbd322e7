"""How assets move together: their betas and covariances, from returns paired by time."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from pdjumps.clock.micros import SECOND_US, duration_text
from pdjumps.display import name_clocks
from pdjumps.errors import InputError, first_few
from pdjumps.kernels.detection import Detection
from pdjumps.kernels.measures.regression import Betas, fit_betas
from pdjumps.kernels.sample import Bools, Floats, Ints
from pdjumps.layout.reading import Reading
from pdjumps.layout.specification import day_labels
from pdjumps.results.summaries import period_of

CovariancePart = Literal["total", "continuous"]
CovariancePeriod = Literal["day", "month", "year"]


class TimedReturns(NamedTuple):
    """One asset's returns in time order, with what is needed to pair them with another asset's.

    Attributes
    ----------
    ends, lengths
        When each return ends and how long it takes, in microseconds.
    dates
        Its trading day, counted from 1970.
    returns
        The returns themselves.
    is_tested, is_jump
        Whether the detector tested it, and flagged it.
    """

    ends: Ints
    lengths: Ints
    dates: Ints
    returns: Floats
    is_tested: Bools
    is_jump: Bools

    @classmethod
    def of(cls, reading: Reading, detection: Detection) -> TimedReturns:
        """List the returns of a detection."""
        sample, spans = reading.sample, reading.placement.spans()
        return cls(
            reading.placement.bar_ends()[spans > 0],
            spans[spans > 0] * reading.timetable.step,
            reading.placement.observation_dates()[spans > 0],
            sample.series(sample.returns),
            detection.is_tested(),
            sample.series(detection.jump_table(np.ones(len(detection.cells), bool))),
        )


def betas_to(market_reading: Reading, market: TimedReturns, asset: TimedReturns) -> Betas:
    """Regress an asset on the market, over the returns that cover the same time in both."""
    sample = market_reading.sample
    slack = _slack(market_reading.timetable.step)
    partner = np.minimum(market.ends.searchsorted(asset.ends - slack), len(market.ends) - 1)
    is_paired = (np.abs(market.ends[partner] - asset.ends) <= slack) & (
        market.lengths[partner] == asset.lengths
    )
    is_paired &= asset.is_tested
    # Give each of the market's returns the asset's return and flag for the same time, if any.
    returns, is_jump = np.full(len(market.ends), np.nan), np.zeros(len(market.ends))
    returns[partner[is_paired]] = asset.returns[is_paired]
    is_jump[partner[is_paired]] = asset.is_jump[is_paired]
    return fit_betas(
        sample.table(np.where(market.is_tested, market.returns, np.nan)),
        sample.table(returns),
        sample.table(market.is_jump.astype(float)) > 0,
        sample.table(is_jump) > 0,
    )


def _slack(step: int) -> int:
    """Say how far two assets' stamps for one bar may differ: by a fraction of a second."""
    return min(SECOND_US, step // 3)


def check_one_clock(readings: Mapping[Hashable, Reading]) -> None:
    """Refuse assets whose bars cannot be paired, because their clocks or bar sizes differ."""
    if len({reading.timetable.clock for reading in readings.values()}) > 1:
        clocks = name_clocks(readings, [reading.bare_grid.tz for reading in readings.values()])
        raise InputError(
            f"The assets are on different clocks ({clocks}), so their days are not the same days. "
            "Take one market at a time, or detect on the hours that they share, as in "
            "frame.tod.detect(tz='America/New_York', session=('09:30', '11:30'))."
        )
    steps = {asset: reading.timetable.step for asset, reading in readings.items()}
    if len(set(steps.values())) > 1:
        sizes = [f"{asset!r} has {duration_text(step)}" for asset, step in steps.items()]
        raise InputError(
            f"The assets' bars differ in size: {first_few(sizes)}. Sample them alike, as in "
            f"frame.tod.detect(interval='{duration_text(int(np.lcm.reduce(list(steps.values()))))}')."
        )


def covariances(
    assets: Sequence[TimedReturns], labels: pd.Index[Any], step: int, part: str, by: str | None
) -> pd.DataFrame:
    """Compute `PanelResult.covariance`, for assets whose bars last `step` microseconds."""
    bars, dates = _shared_bars(assets, labels, step)
    days = day_labels(dates)
    period, periods = pd.Index(
        np.zeros(len(days)) if by is None else period_of(days, by)
    ).factorize()
    # Lay the returns out as periods × assets × bars, with zeros where an asset has none. Each
    # matrix is then X X', which is positive semi-definite whatever bars are missing.
    position = np.arange(len(period)) - period.searchsorted(period)
    table = np.zeros((len(periods), len(assets), position.max() + 1))
    trades = np.zeros(table.shape[:2], bool)
    for number, (asset, bar) in enumerate(zip(assets, bars, strict=True)):
        kept = ~asset.is_jump if part == "continuous" else 1
        table[period[bar], number, position[bar]] = asset.returns * kept
        trades[period[bar], number] = True
    sums = np.where(trades[:, :, None] & trades[:, None], table @ table.transpose(0, 2, 1), np.nan)
    rows = (
        labels if by is None else pd.MultiIndex.from_product([periods, labels], names=[by, "asset"])
    )
    return pd.DataFrame(sums.reshape(-1, len(assets)), rows, labels)


def _shared_bars(
    assets: Sequence[TimedReturns], labels: pd.Index[Any], step: int
) -> tuple[list[Ints], Ints]:
    """Number the bars that any asset has. Give each asset's numbers, and each bar's date."""
    ends = np.unique(np.concatenate([asset.ends for asset in assets]))
    ends = ends[np.append(True, np.diff(ends) > _slack(step))]
    bars = [ends.searchsorted(asset.ends, "right") - 1 for asset in assets]
    dates = np.empty(len(ends), np.int64)
    for asset, bar in zip(assets[::-1], bars[::-1], strict=True):
        dates[bar] = asset.dates
    overlaps = np.diff(ends, prepend=ends[0] - step) < step - _slack(step)
    clashes = overlaps | (np.diff(dates, prepend=dates[0]) < 0)
    odd = [
        repr(label)
        for label, asset, bar in zip(labels, assets, bars, strict=True)
        if clashes[bar].any() or (dates[bar] != asset.dates).any()
    ]
    if odd:
        raise InputError(
            f"The bars or the days of {first_few(odd)} start at other times than the other "
            "assets', as if on different clocks. Detect on the hours that they share, with one "
            "session= and, if they have finer bars, one interval=."
        )
    return bars, dates
