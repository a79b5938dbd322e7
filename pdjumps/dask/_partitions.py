"""What every call does with a Dask frame: cut it down, map over it, and shape the answer.

A `meta` is Dask's description of a frame: an empty pandas frame with the same columns and index.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd

from pdjumps.engine.each_asset import AssetRunner
from pdjumps.errors import DataWarning, InputError, Notice, emit, first_few, import_extra
from pdjumps.frames import assets, columns
from pdjumps.layout.specification import day_labels

dd = import_extra("dask.dataframe", "dask[dataframe,distributed]", "dask")

# The columns of a frame that has been cut down. Sorting by ORDER restores the caller's row order.
ASSET, PRICE, ORDER = "asset", "price", "order"
# A row's ORDER is (the number of its partition << _POSITION_BITS) + its position in the partition.
_POSITION_BITS = 40

# A batch is the rows that one task takes. Such a function gets the batch's rows, in one or more
# frames, and the batch's number.
OnBatch = Callable[[Sequence[pd.DataFrame], int], Any]


class Long(NamedTuple):
    """A Dask frame of `ASSET`, `PRICE` and `ORDER` on time stamps, and the dtype of the names."""

    frame: Any
    asset_dtype: Any


@dataclass(frozen=True)
class Partitions:
    """Any frame's partitions, each a batch of its frame."""

    frame: Any

    def map(self, function: OnBatch, meta: pd.DataFrame) -> Any:
        """Build the frame that has the function's answer for each batch as a partition."""
        return mapped(self.frame, _on_partition, meta, function)


def _on_partition(
    part: pd.DataFrame, function: OnBatch, partition_info: Mapping[str, Any] | None = None
) -> Any:
    return function([part], (partition_info or {}).get("number", 0))


def check_frame(frame: Any, by: Any) -> None:
    """Refuse what is not a Dask DataFrame with distinct columns."""
    if not isinstance(frame, dd.DataFrame):
        raise InputError(
            f"This takes a Dask DataFrame, not a {type(frame).__name__}. For pandas use "
            "pdjumps.panel, and for a Dask Series call .to_frame() first."
        )
    assets.check_columns(frame.columns, by)


def needed_columns(frame: Any, by: Any, column: Any) -> tuple[Any, Any]:
    """Select a long frame's names, stamps and prices. Give the price column's label too."""
    sample = dd.utils.make_meta(frame)
    timed = assets.with_time_index(sample, by)
    price = columns.long_price_column(timed, column)
    return frame[[name for name in sample if name in (by, price, timed.index.name)]], price


def from_long(frame: Any, by: Any, column: Any) -> Long:
    """Cut a long frame down, and number its rows so that a shuffle's disorder can be undone."""
    needed, price = needed_columns(frame, by, column)
    meta = _cut_down(dd.utils.make_meta(needed), by, price)
    return Long(
        needed.map_partitions(_cut_down, by, price, meta=meta, enforce_metadata=False),
        meta[ASSET].dtype,
    )


def from_wide(frame: Any, runner: AssetRunner) -> list[Long]:
    """Make a long frame of each asset's column."""
    sample = dd.utils.make_meta(frame)
    timed = assets.with_time_index(sample, None)
    for name, dtype in timed.dtypes.items():
        # No values have been read, so a column that could hold names must be assumed to hold many.
        if dtype.kind not in "fiub" or (columns.names_assets(name) and dtype.kind != "f"):
            raise InputError(
                f"This may be a long frame in which {name!r} names the asset. Add by={name!r}, "
                "or drop that column."
            )
    prices, names, _ = columns.price_columns(timed, runner.column)
    runner.check_names(names)
    stamps = list(sample.columns.difference(timed.columns))
    return [
        Long(
            frame[[price, *stamps]].map_partitions(
                _with_name, [name], meta=_with_name(sample[[price, *stamps]], [name])
            ),
            names.dtype,
        )
        for price, name in zip(prices, names, strict=True)
    ]


def refuse_lost_names(part: pd.DataFrame, by: Any) -> None:
    """Refuse missing names in a categorical column, which is how Dask reads folders' names."""
    names = assets.asset_column(part, by)
    if isinstance(names.dtype, pd.CategoricalDtype) and names.hasnans:
        raise InputError(
            f"The asset's name is missing at {first_few(part.index[names.isna()])}. Dask loses "
            f"names that start with a zero in folders such as {by}=0700. To keep them, add "
            "dataset={'partitioning': {'flavor': 'hive', 'schema': "
            f"pyarrow.schema([({by!r}, 'string')])}}}} to read_parquet. Otherwise drop those rows."
        )


def _cut_down(
    part: pd.DataFrame, by: Any, price: Any, partition_info: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """Turn a partition of a long frame into one of a `Long`. Dask fills in `partition_info`."""
    refuse_lost_names(part, by)
    timed = assets.with_time_index(part, by)
    number = partition_info["number"] if partition_info else 0
    columns = {
        ASSET: assets.asset_column(part, by).array,
        PRICE: timed[price].array,
        ORDER: (number << _POSITION_BITS) + np.arange(len(part)),
    }
    return pd.DataFrame(columns, timed.index, copy=False)


def _with_name(
    part: pd.DataFrame, name: list[Any], partition_info: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """Turn a partition of one asset's column into one of a `Long`. `name` is a list of one."""
    timed = assets.with_time_index(part, None)
    names = pd.Index(name, tupleize_cols=False).repeat(len(part))
    long = pd.DataFrame({ASSET: names.array, PRICE: timed.iloc[:, 0].array}, timed.index)
    return _cut_down(long, ASSET, PRICE, partition_info)


def mapped(
    frame: Any, function: Callable[..., pd.DataFrame], meta: pd.DataFrame, *args: Any
) -> Any:
    """Map over partitions a function that changes the index, and whose answers fit `meta`."""
    return frame.map_partitions(
        function, *args, meta=meta, clear_divisions=True, enforce_metadata=False
    )


def from_tasks(tasks: list[Any], meta: pd.DataFrame) -> Any:
    """Make a frame whose partitions are delayed answers that are known to fit `meta`."""
    # Dask would otherwise turn columns of objects, such as integer ids, into text.
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_delayed(tasks, meta, verify_meta=False)


def in_order(part: pd.DataFrame) -> pd.DataFrame:
    """Undo a shuffle's disorder, since the order decides between rows with the same stamp."""
    order = part[ORDER].to_numpy()
    return part.drop(columns=ORDER).take(np.argsort(order, kind="stable"))


def empty_answer(
    dtype: Any, index: pd.Index[Any] | None, columns: Mapping[str, Any]
) -> pd.DataFrame:
    """Make the answer's meta, for asset names of `dtype`. With no `index`, it is by day."""
    if isinstance(dtype, pd.CategoricalDtype):
        # The answer holds plain names. If Dask has not read the categories, their type is unknown.
        dtype = (
            object if dd.utils.UNKNOWN_CATEGORIES in dtype.categories else dtype.categories.dtype
        )
    index = day_labels([]) if index is None else index[:0]
    return pd.DataFrame(
        {n: pd.Series(index=index, dtype=d) for n, d in {ASSET: dtype, **columns}.items()}
    )


def as_answer(tables: Mapping[Any, pd.DataFrame], meta: pd.DataFrame) -> pd.DataFrame:
    """Stack the assets' tables, with their names as a column."""
    if not tables:
        return meta
    zone = getattr(meta.index, "tz", None)
    # Files can differ in their zones, and a mixture would leave an index of objects.
    answer = pd.concat(
        [
            table.tz_convert(zone) if zone and getattr(table.index, "tz", None) else table
            for table in tables.values()
        ]
    )
    names = pd.Index(list(tables), dtype=meta[ASSET].dtype, tupleize_cols=False)
    answer.insert(
        0, ASSET, pd.Series(names.repeat([len(t) for t in tables.values()]), answer.index)
    )
    return answer


def warn(notices: list[Notice]) -> None:
    """Send a worker's warnings to the client, where the user can see them."""
    distributed = sys.modules.get("distributed")
    if distributed is None:
        emit(notices)
        return
    for notice in notices:
        distributed.warn(notice.message, DataWarning)
