"""Reads the stamp and the row that a `Monitor` is given, and stores the labels that this needs."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pdjumps.clock.zones import parse_zone, zone_name
from pdjumps.errors import InputError, Notice, emit, first_few
from pdjumps.frames.assets import asset_column, asset_labels, split_assets, with_time_index
from pdjumps.frames.columns import names_assets
from pdjumps.layout.stored import require, typed

# The labels that JSON lacks and that their text gives back.
_FROM_TEXT: dict[type, Callable[[str], Hashable]] = {
    dt.date: dt.date.fromisoformat,
    dt.time: dt.time.fromisoformat,
    dt.timedelta: pd.Timedelta,
}


class RowReader:
    """Finds each asset's price in a row that is shaped like the history, or is keyed by asset.

    Attributes
    ----------
    assets
        The assets' names.
    is_frame
        Whether the history was a frame.
    columns
        The label of each asset's price in the history. A long history has one for all.
    unread
        The history's other labels, and the assets that were skipped. A row may hold them.
    by
        For a long history, the column or index level that names the asset.
    symbol
        For one asset's history with a column of symbols: that column's label, and its last value.
    """

    def __init__(
        self,
        assets: Sequence[Hashable],
        is_frame: bool,
        columns: Sequence[Hashable],
        unread: Sequence[Hashable] = (),
        by: Hashable | None = None,
        symbol: Sequence[Hashable] = (),
    ) -> None:
        self.symbol = symbol
        self.assets = asset_labels(assets)
        self.is_frame, self.columns, self.unread, self.by = is_frame, columns, unread, by
        self._positions: dict[Hashable, int | None] = dict.fromkeys(unread)
        if by is None or len(assets) == 1:
            self._positions |= {label: n for n, label in enumerate(columns)}
        self._positions |= {label: n for n, label in enumerate(assets)}

    @classmethod
    def of(cls, history: Any, assets: list[Hashable], by: Any, column: Any) -> RowReader:
        """Learn the shape of a history, of which `assets` could be read."""
        if not isinstance(history, pd.DataFrame):
            return cls(assets, False, assets)
        found = split_assets(history, by, column)
        columns = found.columns
        if by is None:
            by_asset = dict(zip(found.shape.assets, columns, strict=True))
            columns = [by_asset[asset] for asset in assets]
        labels = [*history.columns, *filter(None, history.index.names), *found.shape.assets]
        read = {*assets, *columns}
        unread = [label for label in dict.fromkeys(labels) if label not in read]
        named = [n for n in unread if by is None and n in history.columns and names_assets(n)]
        symbol = (named[0], history[named[0]].iloc[-1]) if named else ()
        return cls(assets, True, columns, unread, by, symbol)

    def to_dict(self) -> dict[str, Any]:
        """Write the keys of a stored `Monitor` that concern labels."""
        columns = {
            "prices": [_stored_label(label) for label in self.columns],
            "unread": [_stored_label(label) for label in self.unread],
            "by": _stored_label(self.by),
            "symbol": [_stored_label(label) for label in self.symbol],
        }
        assets = [_stored_label(asset) for asset in self.assets.tolist()]
        return {"is_frame": self.is_frame, "assets": assets, "columns": columns}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> RowReader:
        """Read what `to_dict` wrote."""
        columns, is_frame = stored["columns"], typed(stored["is_frame"], bool, "is_frame")
        require(isinstance(stored["assets"], list | tuple), "assets")
        assets, prices, unread = (
            [_label(each) for each in labels]
            for labels in (stored["assets"], columns["prices"], columns["unread"])
        )
        require(len(set(assets)) == len(assets) and (is_frame or len(assets) == 1), "assets")
        symbol = [_label(each) for each in columns.get("symbol", ())]
        return cls(assets, is_frame, prices, unread, _label(columns["by"]), symbol)

    def prices(self, given: Any) -> tuple[float, ...]:
        """Give each asset's price, in order. A price that is left out, or is no number, is NaN."""
        if isinstance(given, float):
            given = [given]
        elif isinstance(given, pd.DataFrame):
            given = self._in_order(self._pairs_of_frame(given))
        elif isinstance(given, pd.Series) and given.index.equals(self.assets):
            given = given.tolist()
        elif isinstance(given, pd.Series | Mapping):
            given = self._of_labelled_row(given)
        else:
            given = list(given) if isinstance(given, list | tuple) or np.ndim(given) else [given]
        if len(given) != len(self.assets):
            raise InputError(
                f"update() takes a price for each of {len(self.assets):,} asset(s), and got "
                f"{len(given):,}. For a frame, pass a Series or dict by asset."
            )
        return tuple(map(_as_float, given))

    def _of_labelled_row(self, given: pd.Series[Any] | Mapping[Any, Any]) -> list[Any]:
        row = dict(given.items())
        if not self.is_frame:
            named = [price for label, price in row.items() if self._position(label) == 0]
            if len(row) > 1 and not named:
                raise InputError(
                    f"This monitor of 1 asset has the prices {self.assets[0]!r}, and the row has "
                    f"{first_few([repr(label) for label in row], 12)}. Pass the price alone."
                )
            return named or list(given.tolist() if isinstance(given, pd.Series) else [None])
        if self.by is not None and self.columns[0] in row:
            # One row of a long history. If `by` is an index level, the row's name holds the asset.
            name = getattr(given, "name", None)
            parts = name if isinstance(name, tuple) else (name,)
            known = [part for part in (name, *parts) if part in self._positions]
            if self.by in row or known:
                asset = row[self.by] if self.by in row else known[0]
                return self._in_order([(asset, row[self.columns[0]])])
        return self._in_order(row.items())

    def _pairs_of_frame(self, frame: pd.DataFrame) -> Iterable[tuple[Hashable, Any]]:
        """Pair labels with prices: from one row of a wide frame, or one stamp of a long one."""
        stamps = len(frame)
        if self.by is not None:
            stamps = 1
            # Selecting one stamp often drops the stamps, and then there are none to compare.
            with suppress(InputError):
                index = with_time_index(frame, self.by).index
                stamps = index.nunique() if index.dtype.kind == "M" else 1
        if stamps > 1:
            raise InputError(
                f"update() takes the rows of one stamp, and got those of {stamps:,}. Loop over "
                "the stamps, as in: for stamp, rows in frame.groupby(level=0): ..."
            )
        if frame.empty:
            return []
        if self.by is None:
            row = frame.iloc[0]
            return row.items() if self.is_frame else zip(self.assets, self.prices(row), strict=True)
        if self.columns[0] not in frame.columns:
            raise InputError(f"These rows lack the price column {self.columns[0]!r}. Add it.")
        in_index = self.by not in frame.columns and frame.index.nlevels == 1
        names = frame.index if in_index else asset_column(frame, self.by)
        return zip(names, frame[self.columns[0]], strict=True)

    def _position(self, label: Hashable) -> int | None:
        """Find the asset that a label prices; None if the label is unread, and −1 if unknown."""
        if label in self._positions:
            return self._positions[label]
        # After a restart, a label of a type that cannot be stored is known by its text.
        return self._positions.get(_as_text(label), -1)

    def _warn_of_roll(self, symbol: Any) -> None:
        if not pd.isna(symbol) and symbol != self.symbol[1]:
            message = (
                f"These rows are of {symbol!r}, and the history was of {self.symbol[1]!r}. A "
                "Monitor tests the step from one to the other like any return, so a roll can pass "
                "for a jump. Make a new Monitor on the history of the new symbol."
            )
            emit([Notice("roll", message)])

    def _in_order(self, pairs: Iterable[tuple[Hashable, Any]]) -> list[Any]:
        prices: list[Any] = [None] * len(self.assets)
        unknown = []
        for label, price in pairs:
            if self.symbol and label == self.symbol[0]:
                self._warn_of_roll(price)
            position = self._position(label)
            if position == -1:
                unknown.append(repr(label))
            elif position is not None:
                prices[position] = price
        if unknown:
            raise InputError(
                f"The monitor has no asset {first_few(unknown)}. It has "
                f"{first_few(self.assets)}; to add one, make a new Monitor."
            )
        return prices


def as_stamp(stamp: Any) -> Any:
    """Give a Timestamp or NaT. A bare number has no unit, and is refused."""
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(stamp, int | float | np.number) or stamp != stamp:
            return pd.Timestamp(stamp)
    raise InputError(
        f"{stamp!r} is not a time stamp. Pass a pandas Timestamp, a datetime or ISO text; for "
        "epoch seconds, pd.Timestamp(number, unit='s', tz='UTC')."
    )


def _as_float(price: Any) -> float:
    try:
        return float(price)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _as_text(label: Any) -> Hashable:
    """Replace whatever JSON lacks by its text, as format 2 did for all such labels."""
    if isinstance(label, tuple):
        return tuple(map(_as_text, label))
    return label if label is None or isinstance(label, str | int | float) else str(label)


def _stored_label(label: Any) -> Any:
    """Write a label for JSON: a tuple as a list, a date or the like as a dict, others as text."""
    if isinstance(label, tuple):
        return [_stored_label(part) for part in label]
    if isinstance(label, dt.datetime | np.datetime64) and not pd.isna(label):
        stamp = pd.Timestamp(label)
        return {"type": "Timestamp", "text": stamp.isoformat(), "zone": zone_name(stamp.tz)}
    if isinstance(label, pd.Period):
        return {"type": "Period", "text": str(label.ordinal), "freq": label.freqstr}
    for kind in _FROM_TEXT:
        if isinstance(label, kind) and label is not pd.NaT:
            return {"type": kind.__name__, "text": str(label)}
    label = label.item() if isinstance(label, np.generic) else label
    # A subclass, such as a member of an Enum, is written as the plain value that it equals.
    if isinstance(label, str):
        return "".join(label)
    if isinstance(label, float):
        return float(label) if math.isfinite(label) else str(label)
    if isinstance(label, int) and not isinstance(label, bool):
        return int(label)
    return _as_text(label)


def _label(stored: Any) -> Hashable:
    """Undo `_stored_label`."""
    if isinstance(stored, list | tuple):
        return tuple(map(_label, stored))
    if isinstance(stored, float) and stored.is_integer():
        return int(stored)
    if not isinstance(stored, Mapping):
        return stored  # type: ignore[no-any-return]
    if stored["type"] == "Timestamp":
        stamp: pd.Timestamp = pd.Timestamp(str(stored["text"]))
        return stamp.tz_convert(parse_zone(stored["zone"])) if stored["zone"] else stamp
    if stored["type"] == "Period":
        return pd.Period(ordinal=int(stored["text"]), freq=stored["freq"])
    return {kind.__name__: read for kind, read in _FROM_TEXT.items()}[stored["type"]](
        stored["text"]
    )
