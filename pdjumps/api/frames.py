"""The functions behind `DataFrame.tod`. Each asset gets what its own Series would get."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np
import pandas as pd

from pdjumps.api import analyses, guards
from pdjumps.api.daily import plan_test
from pdjumps.api.options import (
    DetectOptions,
    Estimator,
    FeatureOptions,
    Method,
    Plan,
    TestMethod,
    Tod,
    TodOptions,
    documented,
)
from pdjumps.api.universe import (
    FrameDetectOptions,
    FrameFeatureOptions,
    FrameReadOptions,
    FrameTodOptions,
    Universe,
)
from pdjumps.errors import InputError, check_choice, check_number, check_switch, emit, first_few
from pdjumps.grid.description import Grid
from pdjumps.grid.options import Settings
from pdjumps.grid.reading import Reading
from pdjumps.kernels import periodicity
from pdjumps.kernels.features import BAR_COLUMNS
from pdjumps.results import plots
from pdjumps.results.panel import PanelResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def grid(frame: pd.DataFrame, **options: Unpack[FrameReadOptions]) -> dict[Hashable, Grid]:
    """Show how each asset is read.

    Parameters
    ----------
    {{frame}}
    {{assets}}
    {{read_options}}

    Returns
    -------
    dict
        Each asset's `Grid`.

    Examples
    --------
    >>> import pdjumps
    >>> len(pdjumps.simulate(30, seed=1).tod.grid()["price"].days)
    30
    """
    universe, rest = Universe.parse(options, FrameReadOptions)
    return universe.run(frame, Settings.parse(rest), lambda reading: reading.grid).warn().answers


@documented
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
    {{frame}}
    estimator : str
        As in `pdjumps.tod`.
    pooled : bool
        Estimate one curve from the days of all assets, each scaled by its own volatility.
        Pass it as ``tod=`` when histories are short.
    {{assets}}
    {{options}}

    Returns
    -------
    pandas.DataFrame or pandas.Series
        Time of day × asset, NaN outside an asset's hours; a Series if `pooled`.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> wide = pd.DataFrame({seed: pdjumps.simulate(20, seed=seed)["price"] for seed in range(3)})
    >>> wide.tod.factors().shape, wide.tod.factors(pooled=True).shape
    ((77, 3), (77,))
    """
    check_choice("estimator", estimator, periodicity.ESTIMATORS)
    check_switch("pooled", pooled)
    universe, rest = Universe.parse(options, FrameTodOptions)
    plan = Plan.parse(rest, TodOptions, tod=estimator)
    return _pooled(frame, universe, plan) if pooled else _curves(frame, universe, plan)


def _curves(frame: pd.DataFrame, universe: Universe, plan: Plan) -> pd.DataFrame:
    outcome = universe.run(
        frame, plan.settings, lambda r: (_slots(r), analyses.tod(r, plan))
    ).warn()
    slots = _all_slots(own for own, _ in outcome.answers.values())
    table = np.array([curve.reindex(slots) for _, curve in outcome.answers.values()])
    return pd.DataFrame(table.T, slots, outcome.labels())


def _slots(reading: Reading) -> pd.Series[Any]:
    return pd.Series(reading.offsets[: len(reading.slots)], reading.slots)


def _all_slots(assets: Iterable[pd.Series[Any]]) -> pd.Index[Any]:
    slots: pd.Index[Any] = pd.concat(list(assets)).sort_values(kind="stable").index.unique()
    return slots


def _pooled(frame: pd.DataFrame, universe: Universe, plan: Plan) -> pd.Series[float]:
    outcome = universe.run(frame, plan.settings, lambda r: (r, analyses.screened(r, plan))).warn()
    readings, samples = zip(*outcome.answers.values(), strict=True)
    odd = [r.name for r in readings if r.grid.interval != readings[0].grid.interval]
    if odd:
        raise InputError(
            f"{first_few(odd)} and {readings[0].name} have bars of different sizes, so they "
            "cannot share one curve. Sample them alike with interval=."
        )
    slots = _all_slots(map(_slots, readings))
    pool = periodicity.pool(samples, [slots.get_indexer(r.slots) for r in readings], len(slots))
    emit(guards.short_sample(pool.days))
    curve = periodicity.estimate(plan.tod, pool, plan.truncation)
    if curve.all_jumps.any():
        emit([guards.undefined_tod(slots[curve.all_jumps])])
    return pd.Series(curve.tod, slots, name="tod")


@documented
def deseasonalize(
    frame: pd.DataFrame, tod: Tod = "bollerslev_todorov", **options: Unpack[FrameTodOptions]
) -> Any:
    """Divide each asset's intraday returns by the root of its time-of-day factor.

    An estimated factor **looks ahead**: it uses the whole sample.

    Parameters
    ----------
    {{frame}}
    tod : str or pandas.Series
        An estimator's name, or factors for all assets.
    {{assets}}
    {{options}}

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
    universe, rest = Universe.parse(options, FrameTodOptions)
    plan = Plan.parse(rest, TodOptions, tod=tod)
    outcome = universe.run(frame, plan.settings, lambda r: analyses.deseasonalize(r, plan)).warn()
    return outcome.shape.gather(outcome.answers, np.nan, "returns")


@documented
def detect(
    frame: pd.DataFrame, method: Method = "mancini", **options: Unpack[FrameDetectOptions]
) -> PanelResult:
    """Find each asset's jumps. **Looks ahead** unless ``causal=True``.

    Parameters
    ----------
    {{frame}}
    {{method}}
    {{assets}}
    {{options}}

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
    universe, rest = Universe.parse(options, FrameDetectOptions)
    plan = Plan.parse(rest, DetectOptions, method)
    outcome = universe.run(frame, plan.settings, lambda reading: analyses.detect(reading, plan))
    emit(outcome.notices)
    return PanelResult(outcome.shape, outcome.answers, outcome.skipped)


@documented
def realized(
    frame: pd.DataFrame, *, alpha: float = 0.01, **options: Unpack[FrameReadOptions]
) -> pd.DataFrame:
    """Compute each asset's daily realized measures.

    Parameters
    ----------
    {{frame}}
    alpha : float
        As in `pdjumps.realized`.
    {{assets}}
    {{read_options}}

    Returns
    -------
    pandas.DataFrame
        The columns of `pdjumps.realized`, indexed by (asset, day).

    Examples
    --------
    >>> import pdjumps
    >>> list(pdjumps.simulate(30, seed=1).tod.realized().index.names)
    ['asset', 'day']
    """
    check_number("alpha", alpha, 0, 1)
    universe, rest = Universe.parse(options, FrameReadOptions)
    outcome = universe.run(
        frame, Settings.parse(rest), lambda r: analyses.realized_measures(r, alpha)
    )
    return outcome.warn().stacked()


@documented
def test(
    frame: pd.DataFrame,
    method: TestMethod = "bns",
    *,
    alpha: float = 0.01,
    tod: Tod = "wsd",
    fdr: bool = False,
    **options: Unpack[FrameTodOptions],
) -> pd.DataFrame:
    """Test each day of each asset for jumps. An estimated `tod` **looks ahead**.

    Parameters
    ----------
    {{frame}}
    method, alpha, tod, fdr
        As in `pdjumps.test`. The false discovery rate is controlled within each asset.
    {{assets}}
    {{options}}

    Returns
    -------
    pandas.DataFrame
        The columns of `pdjumps.test`, indexed by (asset, day).

    Examples
    --------
    >>> import pdjumps
    >>> pdjumps.simulate(30, seed=1).tod.test().shape
    (30, 3)
    """
    universe, rest = Universe.parse(options, FrameTodOptions)
    plan = plan_test(method, alpha, tod, fdr, rest)
    outcome = universe.run(
        frame, plan.settings, lambda reading: analyses.daily_test(reading, plan, method, alpha, fdr)
    )
    return outcome.warn().stacked()


test.__test__ = False  # type: ignore[attr-defined]


@documented
def features(
    frame: pd.DataFrame, method: Method = "adaptive", **options: Unpack[FrameFeatureOptions]
) -> pd.DataFrame:
    """Describe each bar of each asset with no look-ahead.

    Parameters
    ----------
    {{frame}}
    {{method}}
    {{assets}}
    {{options}}

    Returns
    -------
    pandas.DataFrame
        On the original index: the columns of `pdjumps.features` for a long frame, and
        (asset, feature) columns otherwise.

    Examples
    --------
    >>> import pdjumps
    >>> pdjumps.simulate(30, seed=1).tod.features().columns[0]
    ('price', 'standardized_return')
    """
    universe, rest = Universe.parse(options, FrameFeatureOptions)
    plan = Plan.parse(rest, FeatureOptions, method, causal=True)
    outcome = universe.run(
        frame,
        plan.settings,
        lambda r: analyses.features(r, analyses.past_jumps(r, plan)).to_numpy(),
    ).warn()
    if outcome.shape.rows is not None:
        table = outcome.shape.by_row(outcome.answers, np.nan)
        return pd.DataFrame(table, frame.index, pd.Index(BAR_COLUMNS), copy=False)
    columns = pd.MultiIndex.from_product(
        [outcome.labels(), BAR_COLUMNS], names=["asset", "feature"]
    )
    return pd.DataFrame(np.hstack(list(outcome.answers.values())), frame.index, columns, copy=False)


@documented
def daily_features(
    frame: pd.DataFrame, method: Method = "adaptive", **options: Unpack[FrameFeatureOptions]
) -> pd.DataFrame:
    """Describe each day of each asset as it is known at its close.

    Parameters
    ----------
    {{frame}}
    {{method}}
    {{assets}}
    {{options}}

    Returns
    -------
    pandas.DataFrame
        The columns of `pdjumps.daily_features`, indexed by (asset, day).

    Examples
    --------
    >>> import pdjumps
    >>> pdjumps.simulate(30, seed=1).tod.daily_features().shape
    (30, 21)
    """
    universe, rest = Universe.parse(options, FrameFeatureOptions)
    plan = Plan.parse(rest, FeatureOptions, method, causal=True)
    outcome = universe.run(
        frame, plan.settings, lambda r: analyses.daily_features(r, analyses.past_jumps(r, plan))
    )
    return outcome.warn().stacked()


@documented
def plot(
    frame: pd.DataFrame,
    what: Literal["tod", "jumps"] = "tod",
    *,
    method: Method = "mancini",
    ax: Axes | None = None,
    **options: Unpack[FrameDetectOptions],
) -> Axes:
    """Draw each asset's TOD curve or a heat map of the jumps.

    Parameters
    ----------
    {{frame}}
    what : {"tod", "jumps"}
        The figure.
    {{method}}
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.
    {{assets}}
    {{options}}

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pdjumps
    >>> pdjumps.simulate(30, seed=1).tod.plot().get_title()
    'Time-of-day factor'
    """
    check_choice("figure", what, ("tod", "jumps"))
    if what == "jumps":
        return detect(frame, method, **options).plot(ax=ax)
    universe, rest = Universe.parse(options, FrameDetectOptions)
    return plots.draw_tod(_curves(frame, universe, Plan.parse(rest, DetectOptions, method)), ax)
