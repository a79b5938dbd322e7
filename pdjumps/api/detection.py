"""Finding jumps: the whole result, and short cuts to its fields."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pdjumps.engine.detecting import find_jumps
from pdjumps.engine.each_asset import AssetRunner
from pdjumps.engine.jobs import Job
from pdjumps.engine.keywords import DetectOptions, FrameDetectOptions, Method, takes
from pdjumps.engine.plan import DetectionPlan
from pdjumps.frames.assets import OneAsset
from pdjumps.layout.reading import Reading
from pdjumps.results.jump_result import JumpResult
from pdjumps.results.panel_result import PanelResult


def result_job(
    options: Mapping[str, Any], method: str, keep_prices: bool = False
) -> Job[JumpResult]:
    """Make the job that finds an asset's jumps.

    A result that is handed to the caller needs `keep_prices`: it may draw the prices after the
    caller has changed them. One that only gives a field can do without the copy.
    """
    plan = DetectionPlan.parse(options, method)

    def analyse(reading: Reading) -> JumpResult:
        reading = reading.with_own_values() if keep_prices else reading
        return JumpResult(plan.method, reading, find_jumps(reading, plan), plan.record())

    return Job.on_grid(plan, analyse)


@takes(DetectOptions)
def detect(
    series: OneAsset, method: Method = "mancini", **options: Unpack[DetectOptions]
) -> JumpResult:
    """Find the returns that hold a jump.

    This **looks ahead** unless ``causal=True``: a flag depends on the rest of its day and on
    the whole sample's time-of-day factor. For model inputs use `features`.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Intraday prices, log prices or returns on a time index. NaN is a missing bar.
    method : {"mancini", "lee_mykland", "adaptive"}
        Mancini's recursive threshold; Lee and Mykland's test; or this library's own
        detector, which does best on real prices but has no asymptotic theory.

    Returns
    -------
    JumpResult

    Warns
    -----
    DataWarning
        If the data break the method's assumptions. The message names a remedy.

    References
    ----------
    - Mancini, *Jump detection in financial asset prices that exhibit U-shape volatility*,
      arXiv:2508.18876.
    - Lee and Mykland (2008), *Jumps in financial markets: a new nonparametric test and jump
      dynamics*.
    - Boudt, Croux and Laurent (2011), *Robust estimation of intraweek periodicity in volatility and
      jump detection*.

    Examples
    --------
    >>> import pdjumps
    >>> path = pdjumps.simulate(250, seed=1)
    >>> result = path["price"].jumps.detect()
    >>> bool((path["jump"][result.flags] != 0).all())
    True
    """
    return result_job(options, method, keep_prices=True).run(series)


@takes(FrameDetectOptions)
def frame_detect(
    frame: pd.DataFrame, method: Method = "mancini", **options: Unpack[FrameDetectOptions]
) -> PanelResult:
    """Find each asset's jumps. **Looks ahead** unless ``causal=True``.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.
    method : {"mancini", "lee_mykland", "adaptive"}
        The detector.

    Returns
    -------
    PanelResult

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> paths = [pdjumps.simulate(30, seed=s).assign(symbol=n) for s, n in enumerate("AB")]
    >>> pd.concat(paths).tod.detect(by="symbol").sigma2.shape
    (30, 2)
    """
    runner, rest = AssetRunner.parse(options)
    # The result lists the skipped assets, so they need no warning.
    found = runner.run(frame, result_job(rest, method, keep_prices=True), warn_of_skips=False)
    return PanelResult(found.shape, found.answers, found.skipped)


@takes(DetectOptions)
def flags(
    series: OneAsset, method: Method = "mancini", **options: Unpack[DetectOptions]
) -> pd.Series[bool]:
    """Mark the rows at which a jump ends. Looks ahead, as `detect` does.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Intraday prices, log prices or returns on a time index. NaN is a missing bar.
    method : {"mancini", "lee_mykland", "adaptive"}
        The detector.

    Returns
    -------
    pandas.Series of bool
        On the original index; False where no return was tested.

    Examples
    --------
    >>> import pdjumps
    >>> bars = pdjumps.simulate(30, seed=1)
    >>> bars.assign(found=lambda d: d["price"].jumps.flags())["found"].dtype
    dtype('bool')
    """
    return result_job(options, method).run(series).flags


@takes(FrameDetectOptions)
def frame_flags(
    frame: pd.DataFrame, method: Method = "mancini", **options: Unpack[FrameDetectOptions]
) -> Any:
    """Mark the rows at which a jump ends. Looks ahead, as `detect` does.

    This is `pdjumps.flags` for each asset of a frame.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.
    method
        As in `pdjumps.flags`.

    Returns
    -------
    pandas.DataFrame or pandas.Series
        On the original index: a column an asset, or one Series for a long frame.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> wide = pd.DataFrame({n: pdjumps.simulate(30, seed=n)["price"] for n in range(2)})
    >>> wide.tod.flags().shape
    (2340, 2)
    """
    runner, rest = AssetRunner.parse(options)
    job = result_job(rest, method).then(lambda result: result.flags)
    return runner.run(frame, job).on_rows("flags")


@takes(DetectOptions)
def sigma2(
    series: OneAsset, method: Method = "mancini", **options: Unpack[DetectOptions]
) -> pd.Series[float]:
    """Estimate each day's annualised variance without its jumps. Looks ahead, as `detect` does.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Intraday prices, log prices or returns on a time index. NaN is a missing bar.
    method : {"mancini", "lee_mykland", "adaptive"}
        The detector.

    Returns
    -------
    pandas.Series
        By day. An incomplete day is scaled up to a whole one.

    Examples
    --------
    >>> import pdjumps
    >>> prices = pdjumps.simulate(250, seed=1, variance_volatility=0)["price"]
    >>> round(float(prices.jumps.sigma2().median()) ** 0.5, 2)
    0.25
    """
    return result_job(options, method).run(series).sigma2


@takes(FrameDetectOptions)
def frame_sigma2(
    frame: pd.DataFrame, method: Method = "mancini", **options: Unpack[FrameDetectOptions]
) -> pd.DataFrame:
    """Estimate each day's annualised variance without its jumps. Looks ahead, as `detect` does.

    This is `pdjumps.sigma2` for each asset of a frame.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.
    method
        As in `pdjumps.sigma2`.

    Returns
    -------
    pandas.DataFrame
        A column an asset, NaN where it has no such row.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> wide = pd.DataFrame({n: pdjumps.simulate(30, seed=n)["price"] for n in range(2)})
    >>> wide.tod.sigma2().shape
    (30, 2)
    """
    runner, rest = AssetRunner.parse(options)
    job = result_job(rest, method).then(lambda result: result.sigma2)
    return runner.run(frame, job).side_by_side()


@takes(DetectOptions)
def thresholds(
    series: OneAsset, method: Method = "mancini", **options: Unpack[DetectOptions]
) -> pd.DataFrame:
    """Give each round's threshold on the absolute return. Looks ahead, as `detect` does.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Intraday prices, log prices or returns on a time index. NaN is a missing bar.
    method : {"mancini", "lee_mykland", "adaptive"}
        The detector.

    Returns
    -------
    pandas.DataFrame
        Original index × round; NaN where no return was tested.

    Examples
    --------
    >>> import pdjumps
    >>> pdjumps.simulate(30, seed=1)["price"].jumps.thresholds().columns[:2].tolist()
    [1, 2]
    """
    return result_job(options, method).run(series).thresholds


def _compare_job(options: Mapping[str, Any], methods: Sequence[str]) -> Job[pd.DataFrame]:
    plans = DetectionPlan.for_each(options, [methods] if isinstance(methods, str) else methods)

    def analyse(reading: Reading) -> pd.DataFrame:
        found = {plan.method: find_jumps(reading, plan).cells for plan in plans}
        cells = np.unique(np.concatenate(list(found.values())))
        flagged = {method: np.isin(cells, jumps) for method, jumps in found.items()}
        sizes = reading.sample.returns.ravel()[cells]
        columns = {"size": sizes, **flagged, "found_by": sum(flagged.values())}
        return pd.DataFrame(columns, reading.labels_of(cells))

    return Job.on_grid(plans[0], analyse)


@takes(DetectOptions)
def compare(
    series: OneAsset,
    methods: Sequence[Method] = ("mancini", "lee_mykland", "adaptive"),
    **options: Unpack[DetectOptions],
) -> pd.DataFrame:
    """Put the jumps of several detectors side by side. Looks ahead, as `detect` does.

    Parameters
    ----------
    series : pandas.Series, or one asset's DataFrame
        Intraday prices, log prices or returns on a time index. NaN is a missing bar.
    methods : list of str
        The detectors. Each gets the keywords that apply to it.

    Returns
    -------
    pandas.DataFrame
        A row for each return that any of them flags: its ``size``, a column of flags for each
        method, and how many it was ``found_by``. ``table.value_counts(methods)`` counts the
        overlaps.

    Examples
    --------
    >>> import pdjumps
    >>> table = pdjumps.simulate(250, seed=1)["price"].jumps.compare(["mancini", "adaptive"])
    >>> list(table), int((table["found_by"] == 2).sum())
    (['size', 'mancini', 'adaptive', 'found_by'], 10)
    """
    return _compare_job(options, methods).run(series)


@takes(FrameDetectOptions)
def frame_compare(
    frame: pd.DataFrame,
    methods: Sequence[Method] = ("mancini", "lee_mykland", "adaptive"),
    **options: Unpack[FrameDetectOptions],
) -> pd.DataFrame:
    """Put the jumps of several detectors side by side. Looks ahead, as `detect` does.

    This is `pdjumps.compare` for each asset of a frame.

    Parameters
    ----------
    frame : pandas.DataFrame
        Wide (a column an asset), long, field × ticker, or one asset's OHLCV.
    methods
        As in `pdjumps.compare`.

    Returns
    -------
    pandas.DataFrame
        The assets' tables, stacked under an ``asset`` level.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> wide = pd.DataFrame({n: pdjumps.simulate(30, seed=n)["price"] for n in range(2)})
    >>> wide.tod.compare(["mancini", "adaptive"]).columns.tolist()
    ['size', 'mancini', 'adaptive', 'found_by']
    """
    runner, rest = AssetRunner.parse(options)
    return runner.run(frame, _compare_job(rest, methods)).stacked()
