"""Split a DataFrame into its assets, and put their results back in the frame's shape.

A *wide* frame has a column for each asset. A *long* frame stacks the assets' rows, and the column
or index level `by` names the asset of each row. `.jumps` takes a frame that holds a single asset.
"""

from __future__ import annotations

import datetime
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdjumps.errors import InputError, Notice, first_few
from pdjumps.frames import vocabulary
from pdjumps.frames.columns import long_price_column, names_assets, price_columns, refuse_volume
from pdjumps.kernels.sample import Ints
from pdjumps.layout.values import Values, read_values

# A date, and then a time of day.
_TEXT_STAMP = re.compile(r"\s*\d+[./-]\w+[./-]\d+[ T]+\d\d?:\d\d")
_TIME_OF_DAY = r"(0 days )?\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AP]M)?"
_DATE_ALONE = r"[\d./-]{8,10}( 00:00:00\S*)?"
# About this many rows are tried against the two expressions above.
_SPLIT_PROBES = 50
# In a frame that stacks several assets, more than this share of the stamps are repeats.
_REPEATED = 0.1
# In a frame that stacks several assets, each has at least this many rows on average.
_FEWEST_ROWS = 10
# Even a price with a coarse tick takes more than rows ** _FEW_VALUES distinct values.
_FEW_VALUES = 0.25

OneAsset: TypeAlias = "pd.Series[Any] | pd.DataFrame"


@dataclass(frozen=True)
class Shape:
    """How the caller's frame is arranged, so that results can be arranged likewise.

    Attributes
    ----------
    index
        The frame's index, as it was given.
    assets
        The assets' names, in order of first appearance.
    rows
        For a long frame, the positions of each asset's rows. None for a wide frame.
    unused
        The labels of the columns that were not read.
    """

    index: pd.Index[Any]
    assets: pd.Index[Any]
    rows: Mapping[Hashable, Ints] | None
    unused: Sequence[Hashable] = ()

    def gather(self, parts: Mapping[Hashable, NDArray[Any]], fill: Any, name: Hashable) -> Any:
        """Put a value for each row of each asset back in the caller's shape."""
        if self.rows is None:
            table = np.full((len(self.assets), len(self.index)), fill)
            for position, asset in enumerate(self.assets):
                table[position] = parts.get(asset, fill)
            return pd.DataFrame(table.T, self.index, self.assets, copy=False)
        return pd.Series(self.by_row(parts, fill), self.index, name=name, copy=False)

    def by_row(self, parts: Mapping[Hashable, NDArray[Any]], fill: Any) -> NDArray[Any]:
        """Interleave the assets' rows as a long frame has them."""
        assert self.rows is not None
        table = np.full((len(self.index), *next(iter(parts.values())).shape[1:]), fill)
        for asset, part in parts.items():
            table[self.rows[asset]] = part
        return table


@dataclass(frozen=True)
class Assets:
    """A frame's assets. Iterating gives each one's name and Series of prices.

    Attributes
    ----------
    frame
        The caller's rows, indexed by their time stamps alone.
    columns
        The labels of the prices: one for each asset of a wide frame, or one for a long frame.
    shape
        How the caller's frame is arranged.
    notices
        Warnings about the columns that were left out.
    """

    frame: pd.DataFrame
    columns: list[Hashable]
    shape: Shape
    notices: Sequence[Notice] = ()

    def __iter__(self) -> Iterator[tuple[Hashable, pd.Series[Any]]]:
        # One column at a time: selecting several would copy them all on pandas 2.
        for position, asset in enumerate(self.shape.assets):
            if self.shape.rows is None:
                prices = self.frame[self.columns[position]]
            else:
                prices = self.frame[self.columns[0]].take(self.shape.rows[asset])
            yield asset, pd.Series(prices, name=asset, copy=False)


def asset_labels(assets: Iterable[Hashable]) -> pd.Index[Any]:
    """Index some assets by name. A name that is a tuple stays one label."""
    return pd.Index(list(assets), name="asset", tupleize_cols=False)


def stack(tables: Mapping[Hashable, pd.DataFrame]) -> pd.DataFrame:
    """Put the assets' tables one under another, under an ``asset`` level."""
    table = pd.concat(list(tables.values()))
    assets = asset_labels(tables).repeat([len(part) for part in tables.values()])
    return table.set_axis(pd.MultiIndex.from_arrays([assets, table.index]))


def split_assets(frame: pd.DataFrame, by: Hashable | None, column: Any) -> Assets:
    """Find the assets, or refuse a frame that could be read in more than one way."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"This takes a DataFrame, not a {type(frame).__name__}. For one Series use "
            "series.jumps, or the functions at the top of pdjumps."
        )
    if frame.empty:
        raise InputError("The frame is empty. Pass some days of intraday prices.")
    check_columns(frame.columns, by)
    _refuse_split_stamps(frame, by)
    if by is None:
        _refuse_long(frame)
        timed = with_time_index(frame, None)
        prices, labels, notices = price_columns(timed, column)
        unused = [] if timed.columns.nlevels > 1 else list(timed.columns.drop(prices))
        return Assets(timed, prices, Shape(frame.index, labels, None, unused), notices)

    assets, rows = rows_of_assets(frame, by)
    timed = with_time_index(frame, by)
    price = long_price_column(timed, column)
    refuse_volume(timed[price].take(rows[assets[0]]), price, column)
    return Assets(
        timed,
        [price],
        Shape(frame.index, pd.Index(assets), rows, list(timed.columns.drop([price]))),
    )


def rows_of_assets(frame: pd.DataFrame, by: Hashable) -> tuple[Any, dict[Hashable, Ints]]:
    """List a long frame's assets as they first appear, and the positions of each one's rows."""
    codes, assets = pd.factorize(asset_column(frame, by))
    if (codes < 0).any():
        raise InputError(
            f"The asset's name is missing at {first_few(frame.index[codes < 0])}. Drop those rows."
        )
    if len(assets) == 1:
        return assets, {assets[0]: np.arange(len(frame))}
    # numpy sorts integers of up to 16 bits by radix sort, which takes linear time.
    order = np.argsort(codes.astype(np.min_scalar_type(len(assets))), kind="stable")
    parts = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    return assets, dict(zip(assets, parts, strict=False))


def check_columns(columns: pd.Index[Any], by: object) -> None:
    """Refuse labels that do not each name one column."""
    if not isinstance(by, Hashable):
        raise InputError(f"by= takes the label of one column or index level, not {by!r}.")
    if columns.has_duplicates:
        raise InputError(
            f"Columns are repeated: {first_few(columns[columns.duplicated()])}. Rename them, or "
            "keep one with frame.loc[:, ~frame.columns.duplicated()]."
        )


def asset_column(frame: pd.DataFrame, by: Hashable) -> Any:
    """Take the column or index level that names the asset."""
    if by in frame.columns:
        return frame[by]
    if by in frame.index.names or (isinstance(by, int) and 0 <= by < frame.index.nlevels):
        return frame.index.get_level_values(by)  # type: ignore[arg-type]
    names = [*frame.columns, *filter(None, frame.index.names)]
    raise InputError(f"by={by!r} is no column or index level. There are: {first_few(names, 12)}.")


def _is_time(dtype: Any) -> bool:
    return dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype)


def _holds_text_stamps(column: pd.Series[Any]) -> bool:
    first = column.iloc[:_SPLIT_PROBES].dropna()
    return bool(len(first)) and all(
        isinstance(cell, str) and _TEXT_STAMP.match(cell) for cell in first
    )


def with_time_index(frame: pd.DataFrame, by: Hashable | None) -> pd.DataFrame:
    """Index by the time stamps, be they a level or the only column of times; drop `by`."""
    if by is not None and by in frame.columns:
        frame, by = frame.drop(columns=[by]), None
    index = frame.index
    levels = [
        index.get_level_values(number)
        for number, name in enumerate(index.names)
        if by is None or by not in (name, number)
    ]
    timed = [level for level in levels if _is_time(level.dtype)]
    columns = [name for name, dtype in frame.dtypes.items() if _is_time(dtype)]
    # Arrow's dates count as times too. Ignore them if a column of full stamps is there.
    columns = [n for n in columns if frame[n].dtype.type is not datetime.date] or columns
    if not timed and not columns and index.dtype.kind in "iu":
        # read_csv leaves stamps as text unless it is told to parse them.
        columns = [name for name in frame if _holds_text_stamps(frame[name])]
    if not timed and len(columns) == 1:
        return frame.set_index(columns[0])
    if not timed and columns and levels and index.dtype.kind in "iu":
        raise InputError(
            f"Several columns hold times: {first_few([repr(name) for name in columns])}. Make the "
            f"stamps the index, as in frame.set_index({columns[0]!r})."
        )
    if len(timed or levels) != 1:
        raise InputError(
            "It is not clear where the time stamps are. Make them the index, as in "
            "frame.reset_index().set_index('timestamp')."
        )
    return frame if index.nlevels == 1 else frame.set_axis((timed or levels)[0])


def _refuse_split_stamps(frame: pd.DataFrame, by: Hashable | None) -> None:
    """Refuse a frame with dates in its index and the times of day in a column."""
    for name in (n for n, dtype in frame.dtypes.items() if dtype.kind not in "fiubM" and n != by):
        some = frame.iloc[:: max(1, len(frame) // _SPLIT_PROBES)]
        if not some[name].astype(str).str.fullmatch(_TIME_OF_DAY).all():
            continue
        dates = some.index.get_level_values(0).astype(str)
        if dates.str.fullmatch(_DATE_ALONE).all():
            raise InputError(
                f"The index holds only dates, and the times of day are in {name!r}. Join them "
                "with: data.index = pd.to_datetime(data.index.astype(str).str[:10] + ' ' + "
                f"data.pop({name!r}).astype(str).str.removeprefix('0 days ').to_numpy())"
            )


def asset_key(frame: pd.DataFrame) -> Hashable | None:
    """Find the column or index level that names each row's asset; None if there is none."""
    check_columns(frame.columns, None)
    return next(_asset_keys(frame), None)


def _refuse_long(frame: pd.DataFrame) -> None:
    by = asset_key(frame)
    if by is not None:
        raise InputError(
            f"This looks like a long frame in which {by!r} names the asset. "
            f"Add by={by!r} to the call, as in frame.tod.detect(by={by!r}), "
            "or select one asset first."
        )


def _asset_keys(frame: pd.DataFrame) -> Iterator[Hashable]:
    """Yield the index levels and columns that seem to name the assets of a long frame.

    A column qualifies by its name, or because the stamps repeat often while the pairs of stamp and
    value hardly ever do.
    """
    if isinstance(frame.index, pd.MultiIndex):
        for number, (name, level) in enumerate(
            zip(frame.index.names, frame.index.levels, strict=True)
        ):
            if not _is_time(level.dtype):
                yield number if name is None else name
        return
    if (
        frame.index.name is not None
        and names_assets(frame.index.name)
        and not frame.index.is_unique
    ):
        frame = frame.reset_index()
    named = [name for name in frame if names_assets(name) and holds_labels(frame[name])]
    yield from sorted(named, key=vocabulary.is_expiry)
    labels = [name for name, dtype in frame.dtypes.items() if dtype.kind not in "fM"]
    if not labels:
        return
    timed = with_time_index(frame, None)
    repeats = timed.index.duplicated().sum()
    for name in labels if repeats > _REPEATED * len(frame) else ():
        pairs = pd.MultiIndex.from_arrays([timed.index, timed[name]])
        if (
            len(pairs.levels[1]) <= len(frame) / _FEWEST_ROWS
            and pairs.duplicated().sum() < _REPEATED * repeats
        ):
            yield name


def holds_labels(column: pd.Series[Any]) -> bool:
    """Tell whether a column with a name like "sym" holds the names or numbers of several assets.

    It might instead hold the prices of the stock SYM.
    """
    if column.dtype.kind not in "fiu":
        return column.nunique() > 1
    values = column.dropna()
    if values.nunique() < 2 or (values % 1 != 0).any():
        return False
    # Whole numbers name assets, and are not prices, if they come in long runs, or share their
    # stamps, or take very few values.
    changes_rarely = (values.diff() != 0).mean() < 1 / _FEWEST_ROWS
    return bool(
        changes_rarely
        or column.index.duplicated().mean() > _REPEATED
        or values.nunique() < len(values) ** _FEW_VALUES
    )


def read_one_asset(data: OneAsset, column: Hashable | None) -> tuple[Values, list[Notice]]:
    """Take the prices of the only asset, and list the doubts about which column they are in."""
    if not isinstance(data, pd.DataFrame):
        if column is not None:
            raise InputError("column= chooses among a frame's columns. Leave it out for a Series.")
        return read_values(data), []
    by = asset_key(data)
    assets = split_assets(data, by, column)
    name, label = _only_price(assets) if by is None else (assets.columns[0], assets.columns[0])
    prices = pd.Series(assets.frame[label], name=name, copy=False)
    values = replace(read_values(prices), frame_index=data.index)
    if by is not None and len(assets.shape.assets) > 1:
        values = replace(values, symbols=_rolled_symbols(assets, values, by))
    return values, list(assets.notices)


def _only_price(assets: Assets) -> tuple[Hashable, Hashable]:
    """Give the name and the column of a wide frame's only asset. A ticker's column is a pair."""
    columns = dict(zip(assets.shape.assets.tolist(), assets.columns, strict=True))
    # A column of text, or one of flags that the caller has just added, is no second asset.
    numeric = [n for n, label in columns.items() if _has_numbers(assets.frame[label])] or [*columns]
    if len(numeric) == 1:
        return numeric[0], columns[numeric[0]]
    many = "frame" if len(numeric) == len(columns) else "frame.select_dtypes('number')"
    one = f"frame[{columns[numeric[0]]!r}].jumps.detect()"
    raise _several_assets(numeric, f"{many}.tod.detect(), or choose the price, as in {one}")


def _has_numbers(column: pd.Series[Any]) -> bool:
    """Tell whether a column holds numbers, even as text. True and False do not count."""
    if column.dtype.kind in "bfiuM":
        return column.dtype.kind in "fiu"
    return bool(column.dropna().head().astype(str).str.fullmatch(r"[-+\d.,\s]+").any())


def _rolled_symbols(assets: Assets, values: Values, by: Hashable) -> Ints:
    """Number each row's symbol, if each symbol ends before the next begins, as contracts do."""
    numbers = {
        asset: np.full(len(rows), n, np.int64)
        for n, (asset, rows) in enumerate((assets.shape.rows or {}).items())
    }
    symbols: Ints = assets.shape.by_row(numbers, np.int64(0))
    times = pd.Series(values.stamps.times).groupby(symbols[values.stamps.all_rows()])
    if not is_rolled(times.agg(["min", "max"])):
        raise _several_assets(
            assets.shape.assets.tolist(),
            f"frame.tod.detect(by={by!r}), or select one asset's rows first",
        )
    return symbols


def is_rolled(lives: pd.DataFrame) -> bool:
    """Tell whether each symbol ends before the next begins, as a future's contracts do.

    `lives` has a row for each symbol, with its first and last time as "min" and "max".
    """
    first, last = lives.sort_values("min")[["min", "max"]].to_numpy().T
    return bool(((first[1:] >= last[:-1]) & (first[1:] > first[:-1])).all())


def _several_assets(assets: list[Hashable], advice: str) -> InputError:
    names = [repr(name) for name in assets]
    return InputError(
        f"This frame holds {len(names):,} assets ({first_few(names)}). .jumps is for one asset and "
        f".tod for many, with the same arguments: call {advice}."
    )
