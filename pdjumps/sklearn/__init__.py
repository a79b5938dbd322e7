"""A scikit-learn transformer and splitter that keep the future out of a model."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdjumps.clock.micros import DAY_US
from pdjumps.clock.stamps import Stamps, as_datetimes, read_stamps
from pdjumps.clock.zones import Clock
from pdjumps.engine.keywords import (
    BarFeatureOptions,
    Method,
    keywords_of,
    with_keywords,
    with_meanings,
)
from pdjumps.errors import (
    DataWarning,
    InputError,
    Notice,
    check_choice,
    check_count,
    emit,
    first_few,
    import_extra,
    reading_stored,
)
from pdjumps.frames.assets import Assets, Shape, split_assets, with_time_index
from pdjumps.frames.columns import names_a_price
from pdjumps.inference.infer_timetable import for_ticks_too, infer_timetable
from pdjumps.inference.settings import MarketSettings
from pdjumps.kernels.causal import WARMUP_DAYS
from pdjumps.kernels.periodicity import FEWEST_DAYS
from pdjumps.kernels.sample import Ints
from pdjumps.layout.place_stamps import place
from pdjumps.layout.specification import Grid
from pdjumps.layout.stored import FORMAT_VERSION, check_checksums, checksums, require, with_defaults
from pdjumps.layout.values import as_floats
from pdjumps.sklearn import _old_pickles
from pdjumps.sklearn._fitted_panel import FittedPanel, Prices, with_grids, with_plain_grids

import_extra("sklearn", "scikit-learn", "sklearn")

from sklearn.base import BaseEstimator, TransformerMixin  # noqa: E402
from sklearn.model_selection import BaseCrossValidator, TimeSeriesSplit  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["DaySplit", "JumpFeatures"]

# Loading a JumpFeatures pickled in format 1 imports this module first. The pickle then names
# retired classes, `_Learned` here among them, so stand-ins must be in place by then.
_old_pickles.register_retired_modules()
_Learned = _old_pickles.StandIn

_KEYWORDS = keywords_of(BarFeatureOptions)
_LEARNED_FROM_A_FRAME = ("feature_names_in_", "n_features_in_")
# With no more rows a date than this, as in a table of daily features, no session can be inferred,
# and `DaySplit` takes calendar dates for days.
_TOO_FEW_ROWS = 3


class JumpFeatures(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """`pdjumps.features` as a transformer: a row out for each row in, with no look-ahead.

    `fit` learns the grid and the calibrations, and keeps the training prices as state.
    `transform` gives the new rows what `pdjumps.features` would give them on the training
    data and the new rows together, so there is no second warm-up, even for a single bar.
    That costs in proportion to the new rows alone, and changes no state: in a stream, follow it
    with `partial_fit`. The training rows get their causal features, which are NaN in the warm-up.

    Parameters
    ----------
    method : {"adaptive", "lee_mykland", "mancini"}
        The detector, in its causal form.
    by : label, optional
        For a long frame, the column or index level that names the asset. An asset may list after
        the training rows end; it then has a warm-up of its own.
        Without it, every price column is an asset, and with several the features' names start
        with the asset's.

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

    column: Hashable | None
    _assets: FittedPanel
    # The fitted assets of a Series or wide frame, in the order of the output; empty with by=.
    _columns: list[Hashable]

    def __init__(
        self,
        method: Method = "adaptive",
        *,
        by: Hashable | None = None,
        **options: Unpack[BarFeatureOptions],
    ) -> None:
        for name in options:
            check_choice("keyword", name, _KEYWORDS)
        self.method, self.by = method, by
        for name in _KEYWORDS:
            setattr(self, name, options.get(name))

    # scikit-learn reads the parameters from the signature, where None stands for each default.
    __init__.__signature__ = with_keywords(  # type: ignore[attr-defined]
        inspect.signature(__init__), {n: k._replace(default=None) for n, k in _KEYWORDS.items()}
    )
    __doc__ = with_meanings(__doc__, _KEYWORDS)

    def fit(self, X: pd.Series[Any] | pd.DataFrame, y: object = None) -> Self:
        """Learn the grid and the calibrations from time-indexed prices; `y` is ignored."""
        # A copy learns, so that a refusal half way leaves this transformer as it was.
        trial: Any = object.__new__(type(self))
        vars(trial).update({n: v for n, v in vars(self).items() if n not in _LEARNED_FROM_A_FRAME})
        trial._fit(trial._prices(X, reset=True)[0])
        self.__dict__ = vars(trial)
        return self

    def partial_fit(self, X: pd.Series[Any] | pd.DataFrame, y: object = None) -> Self:
        """Add rows to the state, for a stream in which each `transform` follows the last.

        A few rows stamped far ahead are forgotten once new rows go on from before them.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X)
        self._assets = self._assets.extended(self._prices(X, reset=False)[0])
        return self

    def transform(self, X: pd.Series[Any] | pd.DataFrame) -> pd.DataFrame:
        """Compute the features of each row, on X's own index. The state is left as it is."""
        check_is_fitted(self)
        prices, shape = self._prices(X, reset=False)
        tables = self._assets.features(prices)
        if shape is None or shape.rows is None:
            table = np.hstack([tables[asset] for asset in self._columns])
        else:
            table = shape.by_row(tables, np.nan)
        return pd.DataFrame(table, X.index, self.get_feature_names_out().tolist(), copy=False)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Name the columns of `transform`."""
        check_is_fitted(self)
        seen = getattr(self, "feature_names_in_", None)
        if input_features is not None and seen is not None and list(input_features) != list(seen):
            raise InputError(f"input_features is not equal to feature_names_in_, {list(seen)}.")
        prefixes = [f"{asset}_" for asset in self._columns] if len(self._columns) > 1 else [""]
        names = self._assets.feature_columns
        return np.array([prefix + name for prefix in prefixes for name in names], object)

    @property
    def grids_(self) -> dict[Hashable, Grid]:
        """The `Grid` learned for each asset."""
        return {asset: fitted.grid for asset, fitted in self._assets.fitted.items()}

    def __getstate__(self) -> dict[str, Any]:
        state = with_plain_grids(super().__getstate__()) | {"version": FORMAT_VERSION}
        if self.__sklearn_is_fitted__():
            state["_assets"] = self._assets.to_dict()
        return state | {"checksums": checksums(_outline(state))}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        state = dict(stored)
        if not state.keys() & {"version", "checksums", "_assets"}:
            # Format 1: fit again on the training prices that the pickle holds.
            learned, _ = state.pop("_learned", None), state.pop("_plan", None)
            super().__setstate__(JumpFeatures().get_params() | state)
            if learned is not None:
                # The user saw any warnings about these prices at the first fit.
                with warnings.catch_warnings(action="ignore", category=DataWarning):
                    self._fit(_old_pickles.training_prices(learned))
            return
        with reading_stored("JumpFeatures", state, FORMAT_VERSION) as version:
            check_checksums(state | _outline(state), version)
            state = {n: value for n, value in state.items() if n not in ("version", "checksums")}
            defaults = JumpFeatures().get_params()
            state = with_defaults(state, defaults, version)
            require(state.keys() >= defaults.keys(), "the list of parameters")
            if "_assets" in state or "_columns" in state:
                panel = state["_assets"] = FittedPanel.from_dict(state["_assets"], version)
                assets = {*panel.fitted, *panel.waiting}
                require(isinstance(state["_columns"], list), "_columns")
                require(assets and set(state["_columns"]) in (assets, set()), "_columns")
            state = with_grids(state)
        super().__setstate__(state)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_assets")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _fit(self, prices: Prices) -> None:
        options = {name: getattr(self, name) for name in ["method", *_KEYWORDS]}
        # An asset that lists late may have few training rows, or none. Its features are NaN
        # through its warm-up in any case, so inferring its grid can wait for more rows.
        patience = FEWEST_DAYS - 1 if len(prices) > 1 else -1
        if self.by is not None:
            patience = options["warmup"] or WARMUP_DAYS
        self._assets = FittedPanel(options, patience).extended(prices)
        self._columns = list(prices) if self.by is None else []

    def _prices(self, X: Any, reset: bool) -> tuple[Prices, Shape | None]:
        """Split X into each asset's prices, and give a frame's shape. `reset` is True in `fit`."""
        if not isinstance(X, pd.DataFrame if self.by is not None else pd.Series | pd.DataFrame):
            raise InputError(
                f"JumpFeatures needs a time index, and any by= column, which a {type(X).__name__} "
                "lacks. Put it first in the pipeline, or call "
                "pipeline.set_output(transform='pandas')."
            )
        if isinstance(X, pd.Series):
            columns, shape = {X.name: X}, None
        else:
            checked = reset or hasattr(self, "n_features_in_")
            assets = split_assets(X, self.by, self.column) if reset else self._split_as_fitted(X)
            columns, shape = dict(assets), assets.shape
            emit(assets.notices)
            if checked:
                validate_data(self, X, reset=reset, skip_check_array=True)
        if not reset and self.by is None:
            columns = self._as_fitted(columns)
        prices = {
            asset: pd.Series(as_floats(series), as_datetimes(series.index), name=asset)
            for asset, series in columns.items()
        }
        return prices, shape

    def _split_as_fitted(self, X: pd.DataFrame) -> Assets:
        """Split X by the fit's price columns: a few new rows cannot show which hold prices."""
        if self.by is not None or not all(asset in X.columns for asset in self._columns):
            return split_assets(X, self.by, self.column)
        if X.columns.nlevels > 1 or (len(X) > 1 and len(X.columns) > len(self._columns)):
            return replace(split_assets(X, None, self.column), notices=())
        assets = pd.Index(self._columns, tupleize_cols=False)
        return Assets(with_time_index(X, None), self._columns, Shape(X.index, assets, None))

    def _as_fitted(self, columns: dict[Hashable, Any]) -> dict[Hashable, Any]:
        """Match wide columns to the fitted assets. A single column may have another name."""
        if len(columns) == len(self._columns) == 1:
            (name, prices), (fitted,) = *columns.items(), self._columns
            if name != fitted and not any(n is None or names_a_price(n) for n in (name, fitted)):
                message = (
                    f"JumpFeatures was fitted on {fitted!r}, and these prices are named {name!r}. "
                    f"They are taken to continue {fitted!r}. Fit a transformer for each asset, or "
                    f"if it is the same one, pass data.rename({fitted!r})."
                )
                emit([Notice("name", message)])
            return {fitted: prices}
        if columns.keys() != set(self._columns):
            raise InputError(
                f"JumpFeatures was fitted on {first_few(self._columns)}, not on "
                f"{first_few(list(columns))}. Pass the same columns, or fit again."
            )
        return columns


def _outline(state: Mapping[str, Any]) -> dict[str, Any]:
    """Reduce a stored transformer to plain values, for a checksum. Each fit has one of its own."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return [[plain(key), plain(item)] for key, item in value.items() if key != "state"]
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if isinstance(value, pd.Series | pd.DataFrame):
            return len(value)
        if isinstance(value, np.ndarray):
            return plain(value.tolist()) if value.dtype == object else len(value)
        # Other objects are left out: another release of their library may write them differently.
        value = value.item() if isinstance(value, np.number | np.str_) else value
        return value if type(value) in (str, int, float, bool, type(None)) else "an object"

    ours = ["method", "by", "column", "_assets", "_columns", *_LEARNED_FROM_A_FRAME]
    return {name: plain(state[name]) for name in (*ours, *_KEYWORDS) if name in state}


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
        day = _day_numbers(with_time_index(pd.DataFrame(X), None).index)
        days = np.unique(day)
        test_days = len(days) // (self.n_splits + 1)
        if not test_days or len(days) - self.n_splits * test_days <= self.gap_days:
            raise InputError(
                f"{len(days)} day(s) are too few for {self!r}. Use fewer splits or a shorter gap."
            )
        for train, test in TimeSeriesSplit(self.n_splits, gap=self.gap_days).split(days):
            yield np.flatnonzero(day <= days[train[-1]]), np.flatnonzero(np.isin(day, days[test]))


def _day_numbers(index: pd.Index[Any]) -> Ints:
    """Number each row's trading day from 0. A row outside the session joins the nearest day."""
    stamps = read_stamps(index)
    if len(stamps.times) < max(len(index), 1):
        raise InputError("Some rows have no time stamp. Drop them: data[data.index.notna()].")
    times = np.unique(stamps.times)
    dates = Clock(stamps.zone).to_wall(times) // DAY_US
    if np.unique(dates, return_counts=True)[1].max() <= _TOO_FEW_ROWS:
        edges = times[:-1][np.diff(dates) > 0]
    else:
        distinct = Stamps(times, None, stamps.zone)
        settings = for_ticks_too(MarketSettings(), distinct)
        timetable = infer_timetable(distinct, settings)[0]
        periods = timetable.periods(times)
        periods = periods.take(np.isin(periods.date, place(distinct, timetable).runs.date))
        # One day gives way to the next halfway between its close and the next open.
        edges = ((periods.close[:-1] + periods.open[1:]) // 2)[np.diff(periods.date) > 0]
    numbers = np.empty(len(index), np.int64)
    numbers[stamps.all_rows()] = np.searchsorted(edges, stamps.times)
    return numbers
