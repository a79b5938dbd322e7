"""Whole days: their realized measures, and tests of whether each held a jump."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

import pandas as pd

from pdjumps.engine import data_warnings
from pdjumps.engine.detecting import labelled_tod
from pdjumps.engine.each_asset import AssetRunner
from pdjumps.engine.jobs import Job
from pdjumps.engine.keywords import (
    FrameReadOptions,
    FrameTodOptions,
    ReadOptions,
    TestMethod,
    Tod,
    TodOptions,
    takes,
)
from pdjumps.engine.plan import DetectionPlan
from pdjumps.errors import InputError, check_choice, check_number, check_switch
from pdjumps.frames.assets import OneAsset
from pdjumps.inference.settings import MarketSettings
from pdjumps.kernels.measures import daily
from pdjumps.layout.reading import Reading


def realized_job(options: Mapping[str, Any], alpha: float) -> Job[pd.DataFrame]:
    """Make the job that computes an asset's daily measures."""
    check_number("alpha", alpha, 0, 1)

    def analyse(reading: Reading) -> pd.DataFrame:
        reading.notices.extend(
            data_warnings.filled_days(reading) or data_warnings.noisy_bars(reading)
        )
        measures = pd.DataFrame(daily.measures(reading.sample, alpha), reading.days)
        return measures.astype(daily.MEASURES)

    return Job.on_grid(MarketSettings.parse(options), analyse)


@takes(ReadOptions)
def realized(
    series: OneAsset, *, alpha: float = 0.01, **options: Unpack[ReadOptions]
) -> pd.DataFrame:
    """Compute daily realized measures. Each row uses its own day alone.

    They are not annualised, and cover the time that the day traded: a half day has about
    half the variance. **Nights are left out**, so on stocks they fall well short of close-to-close
    variance: `pdjumps.gaps` has the rest. A measure is NaN on a day with too few returns for it.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Intraday prices, log prices or returns on a time index. NaN is a missing bar.
    alpha : float
        The level of the test that decides whether a day has a ``jump`` part.

    Returns
    -------
    pandas.DataFrame
        By day: the variances ``rv``, ``bv``, ``medrv`` and ``minrv``; the quarticities
        ``tpq``, ``qpq`` and ``medrq``; the semivariances ``rs_up`` and ``rs_down``;
        ``skewness``, ``kurtosis`` and ``n_returns``; and ``continuous`` + ``jump`` = ``rv``.
        ``jump`` is rv − bv where ``test("bns", tod="flat")`` rejects, and 0 elsewhere.

    References
    ----------
    - Barndorff-Nielsen and Shephard (2004), *Power and bipower variation with stochastic volatility
      and jumps*.
    - Andersen et al. (2012), *Jump-robust volatility estimation using nearest neighbor truncation*.
    - Barndorff-Nielsen, Kinnebrock and Shephard (2010), *Measuring downside risk: realized
      semivariance*.

    Examples
    --------
    >>> import numpy as np, pdjumps
    >>> days = pdjumps.simulate(30, seed=1)["price"].jumps.realized()
    >>> np.allclose(days["continuous"] + days["jump"], days["rv"])
    True
    """
    return realized_job(options, alpha).run(series)


@takes(FrameReadOptions)
def frame_realized(
    frame: pd.DataFrame, *, alpha: float = 0.01, **options: Unpack[FrameReadOptions]
) -> pd.DataFrame:
    """Compute daily realized measures. Each row uses its own day alone.

    This is `pdjumps.realized` for each asset of a frame.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.
    alpha
        As in `pdjumps.realized`.

    Returns
    -------
    pandas.DataFrame
        The assets' tables, stacked under an ``asset`` level.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> wide = pd.DataFrame({n: pdjumps.simulate(30, seed=n)["price"] for n in range(2)})
    >>> wide.tod.realized()["rv"].unstack("asset").shape
    (30, 2)
    """
    runner, rest = AssetRunner.parse(options)
    return runner.run(frame, realized_job(rest, alpha)).stacked()


def _test_job(
    options: Mapping[str, Any], method: str, alpha: float, tod: Tod, fdr: bool
) -> Job[pd.DataFrame]:
    check_choice("test", method, daily.TESTS)
    check_number("alpha", alpha, 0, 1)
    check_switch("fdr", fdr)
    plan = DetectionPlan.parse(options, tod=tod)
    return Job.on_grid(plan, lambda reading: _test_days(reading, plan, method, alpha, fdr))


def _test_days(
    reading: Reading, plan: DetectionPlan, method: str, alpha: float, fdr: bool
) -> pd.DataFrame:
    factors = labelled_tod(reading, plan).to_numpy()
    reading.notices.extend(
        data_warnings.idle_bars(reading) or data_warnings.daily_test_level(reading, method)
    )
    if method == "jiang_oomen":
        reading.notices.extend(data_warnings.percent_returns(reading))
    if reading.sample.slots < daily.MIN_TEST_RETURNS:
        raise InputError(
            f"A daily test needs {daily.MIN_TEST_RETURNS} returns a day or more, and these "
            f"days have {reading.sample.slots}. Use finer bars, ideally of 5 minutes."
        )
    days = daily.Days(reading.sample, factors / factors.mean())
    statistic, pvalue = daily.daily_test(days, method)
    table = pd.DataFrame({"statistic": statistic, "pvalue": pvalue}, reading.days)
    if not fdr:
        return table.assign(jump=pvalue < alpha)
    qvalue = daily.false_discovery_rates(pvalue)
    return table.assign(jump=qvalue < alpha, qvalue=qvalue)


@takes(TodOptions)
def test(
    series: OneAsset,
    method: TestMethod = "bns",
    *,
    alpha: float = 0.01,
    tod: Tod = "wsd",
    fdr: bool = False,
    **options: Unpack[TodOptions],
) -> pd.DataFrame:
    """Test each day against the hypothesis that its price path has no jump.

    An estimated `tod`, and `fdr`, **look ahead** to later days.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Intraday prices, log prices or returns on a time index. NaN is a missing bar.
    method : {"bns", "medrv", "minrv", "jiang_oomen", "ctz"}
        The one-sided ratio test of rv against bv, medrv or minrv; the two-sided swap-variance
        test; or the corrected threshold test, which finds adjacent jumps that hide each other
        from ``"bns"``, but takes more bursts of volatility for jumps.
    alpha : float
        The chance of rejecting a jump-free day or, with `fdr`, the false discovery rate.
    tod : str or pandas.Series
        The factors that deseasonalise the returns first; ``"flat"`` for the textbook test.
    fdr : bool
        Control the false discovery rate across days (Benjamini–Hochberg).

    Returns
    -------
    pandas.DataFrame
        By day: ``statistic``, ``pvalue``, ``jump`` and, with `fdr`, ``qvalue``. A flat day,
        or one with under six returns, has NaN and False.

    References
    ----------
    - Barndorff-Nielsen and Shephard (2006), *Econometrics of testing for jumps in financial
      economics using bipower variation*.
    - Andersen et al. (2012), *Jump-robust volatility estimation using nearest neighbor truncation*.
    - Jiang and Oomen (2008), *Testing for jumps when asset prices are observed with noise: a "swap
      variance" approach*.
    - Corsi, Pirino and Renò (2010), *Threshold bipower variation and the impact of jumps on
      volatility forecasting*.
    - Benjamini and Hochberg (1995), *Controlling the false discovery rate*.

    Examples
    --------
    >>> import pdjumps
    >>> pdjumps.simulate(30, seed=1)["price"].jumps.test().columns.tolist()
    ['statistic', 'pvalue', 'jump']
    """
    return _test_job(options, method, alpha, tod, fdr).run(series)


@takes(FrameTodOptions)
def frame_test(
    frame: pd.DataFrame,
    method: TestMethod = "bns",
    *,
    alpha: float = 0.01,
    tod: Tod = "wsd",
    fdr: bool = False,
    **options: Unpack[FrameTodOptions],
) -> pd.DataFrame:
    """Test each day against the hypothesis that its price path has no jump.

    This is `pdjumps.test` for each asset of a frame.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.
    method, alpha, tod, fdr
        As in `pdjumps.test`.

    Returns
    -------
    pandas.DataFrame
        The assets' tables, stacked under an ``asset`` level.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> wide = pd.DataFrame({n: pdjumps.simulate(30, seed=n)["price"] for n in range(2)})
    >>> wide.tod.test()["pvalue"].unstack("asset").shape
    (30, 2)
    """
    runner, rest = AssetRunner.parse(options)
    return runner.run(frame, _test_job(rest, method, alpha, tod, fdr)).stacked()


# Keeps pytest from taking these for tests, in a user's module that imports them.
test.__test__ = frame_test.__test__ = False  # type: ignore[attr-defined]
