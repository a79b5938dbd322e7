"""Time-of-day (TOD) factors: how much of a day's variance falls in each of its slots."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pdjumps.display import name_clocks
from pdjumps.engine import data_warnings
from pdjumps.engine.detecting import labelled_tod, screened
from pdjumps.engine.each_asset import AssetRunner
from pdjumps.engine.jobs import Job
from pdjumps.engine.keywords import Estimator, FrameTodOptions, Tod, TodOptions, takes
from pdjumps.engine.plan import DetectionPlan
from pdjumps.errors import InputError, check_choice, check_switch, emit, first_few
from pdjumps.frames.assets import OneAsset
from pdjumps.kernels import periodicity
from pdjumps.layout.clocked_times import clocked, origin_of
from pdjumps.layout.reading import Reading
from pdjumps.layout.values import as_floats


@takes(TodOptions)
def tod(
    series: OneAsset,
    estimator: Estimator = "bollerslev_todorov",
    **options: Unpack[TodOptions],
) -> pd.Series[float]:
    """Estimate how variance changes with the time of day. Uses the whole sample.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Intraday prices, log prices or returns on a time index. NaN is a missing bar.
    estimator : {"bollerslev_todorov", "sd", "wsd", "fourier", "shrunk"}
        The paper's truncated estimator; the plain and the jump-robust deviation of
        standardised returns; a smooth robust curve, for short samples; or slot by slot
        estimates shrunk towards that curve. All but the first have mean 1.

    Returns
    -------
    pandas.Series
        Variance factors, indexed by ``datetime.time`` in trading order.

    References
    ----------
    - Mancini, *Jump detection in financial asset prices that exhibit U-shape volatility*,
      arXiv:2508.18876.
    - Boudt, Croux and Laurent (2011), *Robust estimation of intraweek periodicity in volatility and
      jump detection*.

    Examples
    --------
    >>> import pdjumps
    >>> factors = pdjumps.simulate(250, seed=1)["price"].jumps.tod()
    >>> bool(factors.iloc[0] > 2 * factors.iloc[38])
    True
    """
    check_choice("estimator", estimator, periodicity.ESTIMATORS)
    plan = DetectionPlan.parse(options, tod=estimator)
    return Job.on_grid(plan, lambda reading: labelled_tod(reading, plan)).run(series)


@takes(FrameTodOptions)
def factors(
    frame: pd.DataFrame,
    estimator: Estimator = "bollerslev_todorov",
    *,
    pooled: bool = False,
    **options: Unpack[FrameTodOptions],
) -> Any:
    """Estimate the assets' time-of-day variance factors. Uses the whole sample.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.
    estimator : str
        As in `pdjumps.tod`.
    pooled : bool
        Estimate one curve from the days of all assets, each scaled by its own volatility.
        Pass it as ``tod=`` when histories are short.

    Returns
    -------
    pandas.DataFrame or pandas.Series
        Time of day × asset, NaN outside an asset's hours; a Series if `pooled`. Where the
        assets' clocks differ, the index's name gives each one's.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> wide = pd.DataFrame({seed: pdjumps.simulate(20, seed=seed)["price"] for seed in range(3)})
    >>> wide.tod.factors().shape, wide.tod.factors(pooled=True).shape
    ((77, 3), (77,))
    """
    check_choice("estimator", estimator, periodicity.ESTIMATORS)
    check_switch("pooled", pooled)
    runner, rest = AssetRunner.parse(options)
    plan = DetectionPlan.parse(rest, tod=estimator)
    if pooled:
        return _pooled_factors(frame, runner, plan)
    return factors_and_clocks(frame, runner, plan)[0]


def factors_and_clocks(
    frame: pd.DataFrame, runner: AssetRunner, plan: DetectionPlan
) -> tuple[pd.DataFrame, list[str | None]]:
    """Estimate a time × asset table of factors, and name the zone of each asset's times."""

    def analyse(reading: Reading) -> tuple[pd.Series[Any], pd.Series[float], str | None]:
        return _slot_offsets(reading), labelled_tod(reading, plan), reading.bare_grid.tz

    found = runner.run(frame, Job.on_grid(plan, analyse))
    offsets, curves, clocks = zip(*found.answers.values(), strict=True)
    origins = {asset: origin_of(curve) for asset, curve in zip(found.answers, curves, strict=True)}
    slots = clocked(_all_slots(offsets), origins)
    if len(set(clocks)) > 1:
        slots = slots.rename(f"time ({name_clocks(found.answers, clocks)})")
    table = np.array([curve.reindex(slots) for curve in curves])
    return pd.DataFrame(table.T, slots, found.labels()), list(clocks)


def _slot_offsets(reading: Reading) -> pd.Series[Any]:
    """Give each slot's time from the midnight that names its day; an evening's is negative."""
    return pd.Series(reading.offsets[: len(reading.slots)], reading.clocked_slots)


def _all_slots(offsets: Iterable[pd.Series[Any]]) -> pd.Index[Any]:
    """List the slots that any asset has, in trading order."""
    slots: pd.Index[Any] = pd.concat(list(offsets)).sort_values(kind="stable").index.unique()
    return slots


def _pooled_factors(
    frame: pd.DataFrame, runner: AssetRunner, plan: DetectionPlan
) -> pd.Series[float]:
    """Estimate one curve, as if the days of all assets were those of a single long history."""
    job = Job.on_grid(plan, lambda reading: (reading, screened(reading, plan)))
    found = runner.run(frame, job)
    readings, samples = zip(*found.answers.values(), strict=True)
    odd = [r.name for r in readings if r.grid.interval != readings[0].grid.interval]
    if odd:
        raise InputError(
            f"{first_few(odd)} and {readings[0].name} have bars of different sizes, so they "
            "cannot share one curve. Sample them alike with interval=."
        )
    if len({reading.timetable.clock for reading in readings}) > 1:
        clocks = name_clocks(found.answers, [reading.bare_grid.tz for reading in readings])
        raise InputError(
            f"The assets are on different clocks ({clocks}), so one curve would mix different "
            "hours of their days. Pool each market on its own, or if they do share a clock, name "
            "it, as in tz='America/New_York'."
        )
    slots = _all_slots(map(_slot_offsets, readings))
    pool = periodicity.pool(samples, [slots.get_indexer(r.slots) for r in readings], len(slots))
    emit(data_warnings.short_sample(pool.days))
    curve = periodicity.estimate(plan.tod, pool, plan.truncation)
    if curve.all_jumps.any():
        emit([data_warnings.undefined_tod(slots[curve.all_jumps])])
    return pd.Series(curve.tod, slots, name="tod")


@takes(FrameTodOptions)
def deseasonalize(
    frame: pd.DataFrame, tod: Tod = "bollerslev_todorov", **options: Unpack[FrameTodOptions]
) -> Any:
    """Divide each asset's intraday returns by the root of its time-of-day factor.

    An estimated factor **looks ahead**: it uses the whole sample.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.
    tod : str or pandas.Series
        An estimator's name, or factors for all assets.

    Returns
    -------
    pandas.DataFrame or pandas.Series
        On the original index, NaN where no return ends: a column an asset, or a Series for
        a long frame.

    Examples
    --------
    >>> import pdjumps
    >>> pdjumps.simulate(30, seed=1).tod.deseasonalize().shape
    (2340, 1)
    """
    runner, rest = AssetRunner.parse(options)
    plan = DetectionPlan.parse(rest, tod=tod)

    def analyse(reading: Reading) -> pd.Series[float]:
        sample, tod = reading.sample, as_floats(labelled_tod(reading, plan))
        # A return across missing bars takes the mean factor of the slots that it spans.
        mean_factor = sample.over_spans(tod) / sample.over_spans(np.ones(sample.slots))
        return reading.row_series(sample.returns / np.sqrt(mean_factor), "returns")

    return runner.run(frame, Job.on_grid(plan, analyse)).on_rows("returns")
