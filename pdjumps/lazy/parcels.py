"""Some assets' prices, sorted by asset, in the form in which they travel between workers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdjumps.frames import assets
from pdjumps.kernels.sample import Ints
from pdjumps.lazy.rows import refuse_lost_names


class Parcel(NamedTuple):
    """Some assets' prices, one asset after another, and how many rows each has."""

    names: list[Hashable]
    lengths: list[int]
    prices: pd.Series[Any]

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle copies an array of times at both ends, but lets one of integers be sent as it is.
        stamps = self.prices.index
        if not isinstance(stamps, pd.DatetimeIndex):
            return Parcel, tuple(self)
        counts = stamps.to_numpy(f"M8[{stamps.unit}]").view(np.int64)
        return _restamped, (
            self._with_index(pd.Index(counts, name=stamps.name, copy=False)),
            stamps.dtype,
        )

    def _with_index(self, index: pd.Index[Any]) -> Parcel:
        prices = pd.Series(self.prices.array, index, name=self.prices.name, copy=False)
        return self._replace(prices=prices)


def _restamped(parcel: Parcel, dtype: Any) -> Parcel:
    counts = parcel.prices.index
    return parcel._with_index(
        pd.DatetimeIndex(counts.to_numpy(), dtype=dtype, name=counts.name, copy=False)
    )


def dealt(frames: Sequence[pd.DataFrame], by: Any, price: Any, count: int) -> list[list[Parcel]]:
    """Deal long frames' assets out to `count` destinations. An asset always goes to the same."""
    hands: list[list[Parcel]] = [[] for _ in range(count)]
    for frame in frames:
        refuse_lost_names(frame, by)
        has_stamps = isinstance(frame.index, pd.DatetimeIndex)
        prices = (frame if has_stamps else assets.with_time_index(frame, by))[price]
        rows = assets.rows_of_assets(frame, by)[1]
        bound_for: dict[int, list[Hashable]] = defaultdict(list)
        for name, destination in zip(rows, _hashes(list(rows)) % count, strict=True):
            bound_for[destination].append(name)
        for destination, names in bound_for.items():
            own = [rows[name] for name in names]
            taken = _taken(prices, np.concatenate(own))
            hands[destination].append(Parcel(names, list(map(len, own)), taken))
    return hands


def _hashes(names: list[Any]) -> Any:
    """Hash names alike in every process, and whether a file has an id as 7 or as 7.0."""
    texts = [
        str(int(n) if isinstance(n, float | np.floating) and n.is_integer() else n) for n in names
    ]
    return pd.util.hash_array(np.array(texts, object))


def _taken(prices: pd.Series[Any], positions: Ints) -> pd.Series[Any]:
    if (np.diff(positions) == 1).all():
        return prices.iloc[positions[0] : positions[-1] + 1]
    return prices.take(positions)


def joined(parcels: Iterable[Parcel]) -> dict[Hashable, pd.Series[Any]]:
    """Give each asset's prices in the parcels' order, which decides between repeated stamps."""
    pieces: dict[Hashable, list[pd.Series[Any]]] = defaultdict(list)
    for names, lengths, prices in parcels:
        for name, length, stop in zip(names, lengths, np.cumsum(lengths), strict=True):
            pieces[name].append(prices.iloc[stop - length : stop])
    return {name: own[0] if len(own) == 1 else pd.concat(own) for name, own in pieces.items()}
