"""A scikit-learn transformer and splitter that keep the future out of a model."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdjumps.api import analyses
from pdjumps.api.options import FeatureOptions, Method, Plan
from pdjumps.api.series import read
from pdjumps.errors import InputError, check_count, first_few, import_extra, naming
from pdjumps.grid.days import day_numbers
from pdjumps.grid.frames import split_assets, with_time_index
from pdjumps.grid.schedule import Schedule
from pdjumps.grid.stamps import as_datetimes
from pdjumps.grid.values import as_floats
from pdjumps.kernels.epochs import Epoch
from pdjumps.kernels.features import BAR_COLUMNS
from pdjumps.kernels.sample import Floats, Ints

import_extra("sklearn", "scikit-learn", "sklearn")

from sklearn.base import BaseEstimator, TransformerMixin  # noqa: E402
from sklearn.model_selection import BaseCrossValidator, TimeSeriesSplit  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

if TYPE_CHECKING:
    from pdjumps.grid.description import Grid

__all__ = ["DaySplit", "JumpFeatures"]


class _Learned(NamedTuple):
    """What one asset's training data leave behind."""

    history: pd.Series[float]
    grid: Grid
    schedule: Schedule
    epochs: Sequence[Epoch]


@dataclass(repr=False, eq=False)
class JumpFeatures(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """`pdjumps.features` as a transformer: a row out for each row in, with no look-ahead.

    `fit` learns the grid and the calibrations, and keeps the training prices as state.
    `transform` gives the new rows what `pdjumps.features` would give them on the training
    data and the new rows together, so there is no second warm-up, even for a single bar.
    The training rows get their causal features, which are NaN in the warm-up.

    Parameters
    ----------
    method : {"adaptive", "lee_mykland", "mancini"}
        The detector, in its causal form.
    column : label, optional
        The price column of a DataFrame; the close by default. In a wide frame every column
        is an asset, and the features' names start with the asset's.
    tod, alpha, window, warmup, lookback, interval, session, tz, ...
        The keywords of `pdjumps.features`. None is the default.

    Attributes
    ----------
    grids_ : dict
        The `Grid` learned for each asset.

    Examples
    --------
    >>> import pdjumps
    >>> from pdjumps.sklearn import JumpFeatures
    >>> prices = pdjumps.simulate(40, seed=1)[["price"]]
    >>> step = JumpFeatures().fit(prices[:-1])
    >>> bool(step.transform(prices[-1:]).notna().all(axis=None))
    True
    """

    method: Method = "adaptive"
    _: dataclasses.KW_ONLY
    column: Hashable | None = None
    # scikit-learn reads the parameters from the signature, so `FeatureOptions` is spelled out.
    tod: Any = None
    alpha: float | None = None
    window: int | None = None
    warmup: int | None = None
    lookback: int | None = None
    threshold_scale: float | None = None
    tod_cap: float | None = None
    tod_power: float | None = None
    raw_scale: float | None = None
    bipower_scale: float | None = None
    truncation_power: float | None = None
    screen_outliers: bool | None = None
    kind: Any = None
    overnight: bool | None = None
    interval: Any = None
    session: Any = None
    tz: Any = None
    calendar: Any = None
    days_per_year: float | None = None

    def fit(self, X: pd.Series[Any] | pd.DataFrame, y: object = None) -> Self:
        """Learn the grid and the calibrations from time-indexed prices; `y` is ignored."""
        for learned_from_a_frame in ("feature_names_in_", "n_features_in_"):
            self.__dict__.pop(learned_from_a_frame, None)
        options = {name: getattr(self, name) for name in FeatureOptions.__annotations__}
        self._plan = Plan.parse(options, FeatureOptions, self.method, causal=True)
        self._learned = {a: self._learn(p) for a, p in self._prices(X, reset=True).items()}
        return self

    def partial_fit(self, X: pd.Series[Any] | pd.DataFrame, y: object = None) -> Self:
        """Add rows to the state, for a stream in which each `transform` follows the last."""
        if not self.__sklearn_is_fitted__():
            return self.fit(X)
        self._learned = {
            asset: self._learn(_joined(self._learned[asset].history, prices))
            for asset, prices in self._prices(X, reset=False).items()
        }
        return self

    def transform(self, X: pd.Series[Any] | pd.DataFrame) -> pd.DataFrame:
        """Compute the features of each row, on X's own index. The state is left as it is."""
        check_is_fitted(self)
        prices = self._prices(X, reset=False)
        table = np.hstack([self._features(self._learned[a], prices[a]) for a in self._learned])
        return pd.DataFrame(table, X.index, self.get_feature_names_out().tolist(), copy=False)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Name the columns of `transform`."""
        check_is_fitted(self)
        seen = getattr(self, "feature_names_in_", None)
        if input_features is not None and seen is not None and list(input_features) != list(seen):
            raise InputError(f"input_features is not equal to feature_names_in_, {list(seen)}.")
        prefixes = [f"{asset}_" for asset in self._learned] if len(self._learned) > 1 else [""]
        return np.array([prefix + name for prefix in prefixes for name in BAR_COLUMNS], object)

    @property
    def grids_(self) -> dict[Hashable, Grid]:
        """The `Grid` learned for each asset."""
        return {asset: learned.grid for asset, learned in self._learned.items()}

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_learned")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _prices(self, X: Any, reset: bool) -> dict[Hashable, pd.Series[float]]:
        if not isinstance(X, pd.Series | pd.DataFrame):
            raise InputError(
                f"JumpFeatures needs a time index, which a {type(X).__name__} lacks. Put it "
                "first in the pipeline, or call pipeline.set_output(transform='pandas')."
            )
        if isinstance(X, pd.Series):
            columns = {X.name if reset else next(iter(self._learned)): X}
        else:
            columns = dict(split_assets(X, None, self.column))
            if reset or hasattr(self, "n_features_in_"):
                validate_data(self, X, reset=reset, skip_check_array=True)
            elif len(columns) == 1:
                columns = dict(zip(self._learned, columns.values(), strict=True))
        if not reset and columns.keys() != self._learned.keys():
            raise InputError(
                f"JumpFeatures was fitted on {first_few(list(self._learned))}, not on "
                f"{first_few(list(columns))}. Pass the same columns, or fit again."
            )
        return {
            asset: pd.Series(as_floats(prices), as_datetimes(prices.index), name=asset, copy=True)
            for asset, prices in columns.items()
        }

    def _learn(self, prices: pd.Series[float]) -> _Learned:
        with naming(prices.name), read(prices, self._plan.settings) as reading:
            found = analyses.past_jumps(reading, self._plan)
            epochs = () if found is None else found.epochs
            return _Learned(prices, reading.grid, reading.layout.schedule, epochs)

    def _features(self, learned: _Learned, prices: pd.Series[float]) -> Floats:
        whole = _joined(learned.history, prices)
        settings = replace(
            self._plan.settings, kind=learned.grid.kind, days_per_year=learned.grid.days_per_year
        )
        # Calibrations hold for as long as the days that they were learned from are untouched.
        follows = prices.index.min() > learned.history.index.max()
        with read(whole, settings, learned.schedule) as reading:
            known = (
                learned.epochs if follows and reading.layout.schedule is learned.schedule else ()
            )
            table = analyses.features(reading, analyses.past_jumps(reading, self._plan, known))
        return table.to_numpy()[len(whole) - len(prices) :]


def _joined(history: pd.Series[float], new: pd.Series[float]) -> pd.Series[float]:
    """Append new rows, which replace those of the history with the same stamps."""
    old, stamps = pd.DatetimeIndex(history.index), pd.DatetimeIndex(new.index)
    if (old.tz is None) != (stamps.tz is None):
        raise InputError(
            f"The training stamps had zone {old.tz} and these have {stamps.tz}. Make them alike "
            f"with X.tz_localize({None if old.tz is None else repr(str(old.tz))})."
        )
    if old.tz is not None:
        stamps = stamps.tz_convert(old.tz)
    return pd.concat([history[~old.isin(stamps)], new.set_axis(stamps)])


class DaySplit(BaseCrossValidator):  # type: ignore[misc]
    """Walk-forward folds that never cut a trading day, even one that crosses midnight.

    Each fold trains on all the days before its test days, as ``TimeSeriesSplit`` does with
    rows. Days are read from the time index of X, whose rows may come in any order.

    Parameters
    ----------
    n_splits : int
        The number of folds.
    gap_days : int
        Trading days left out between training and test, for targets that look ahead.

    Examples
    --------
    >>> import pdjumps
    >>> from pdjumps.sklearn import DaySplit
    >>> prices = pdjumps.simulate(30, seed=1)[["price"]]
    >>> [(len(a) // 78, len(b) // 78) for a, b in DaySplit(2, gap_days=1).split(prices)]
    [(9, 10), (19, 10)]
    """

    def __init__(self, n_splits: int = 5, gap_days: int = 0) -> None:
        check_count("n_splits", n_splits, 2)
        check_count("gap_days", gap_days, 0)
        self.n_splits, self.gap_days = n_splits, gap_days

    def get_n_splits(self, X: object = None, y: object = None, groups: object = None) -> int:
        """Count the folds."""
        return self.n_splits

    def split(self, X: Any, y: object = None, groups: object = None) -> Iterator[tuple[Ints, Ints]]:
        """Yield the training and test positions of each fold."""
        if not isinstance(X, pd.Series | pd.DataFrame):
            raise InputError(
                f"DaySplit reads days from a time index, which a {type(X).__name__} lacks. "
                "Pass X as a DataFrame."
            )
        day = day_numbers(with_time_index(pd.DataFrame(X), None).index)
        days = np.unique(day)
        test_days = len(days) // (self.n_splits + 1)
        if not test_days or len(days) - self.n_splits * test_days <= self.gap_days:
            raise InputError(
                f"{len(days)} day(s) are too few for {self!r}. Use fewer splits or a shorter gap."
            )
        for train, test in TimeSeriesSplit(self.n_splits, gap=self.gap_days).split(days):
            yield np.flatnonzero(day <= days[train[-1]]), np.flatnonzero(np.isin(day, days[test]))
