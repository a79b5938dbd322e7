"""The values as floats, and whether they are prices, log prices or returns."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from pdjumps.errors import InputError, first_few
from pdjumps.grid.micros import probes
from pdjumps.grid.options import Kind
from pdjumps.kernels.sample import Floats, Ints

_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "empty")


def as_floats(series: pd.Series[Any]) -> Floats:
    """Convert any numeric dtype, with NaN for what is missing. Never write to the result."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "fiu":
        return np.ascontiguousarray(series.to_numpy(), np.float64)
    if series.dtype.kind in "fiu":
        return series.to_numpy(np.float64, na_value=np.nan)
    present = series.astype(object).dropna()
    content = pd.api.types.infer_dtype(present)
    if content in _NUMBERS:
        return series.astype(object).to_numpy(np.float64, na_value=np.nan)
    text = present[[isinstance(value, str) for value in present]]
    if not len(text):
        raise InputError(f"The values are {content}, not prices. Select the price column.")
    unreadable = text[pd.to_numeric(text, errors="coerce").isna()]
    shown = (unreadable if len(unreadable) else text).iloc[:3]
    if any(re.search(r"\d,\d", value) for value in shown):
        fix = "Read the file with decimal=',' (or thousands=',', if that is what the comma is)."
    else:
        fix = "Convert them with pd.to_numeric(data, errors='coerce')."
    examples = ", ".join(f"{value!r} at {stamp}" for stamp, value in shown.items())
    raise InputError(f"The values are text, not numbers: {examples}. {fix}")


def infer_kind(values: Floats, lowest: float) -> Kind:
    """Tell what time-ordered, finite values are. When in doubt they are prices."""
    if lowest < 0:
        moves = values[values != 0]
        falls = moves < 0
        if 0 < falls.sum() < len(moves):
            balance = np.median(moves[~falls]) / -np.median(moves[falls])
            if np.mean(falls[1:] != falls[:-1]) >= 0.2 and 0.2 < balance < 5:
                return "returns"
        # The log of a price near or under 1 drifts through zero; a bad print leaps there.
        smooth = np.abs(values).max() < 25 and np.abs(np.diff(values)).max() < 0.7
        return "log_prices" if smooth and falls.mean() > 0.02 else "prices"
    some = probes(len(values) - 1, 200)
    now, following = values[some], values[some + 1]
    centre = np.sort(now)[len(now) // 2]
    if abs(centre - 1) < 0.01 and np.abs(following - now).sum() > np.abs(now - centre).sum():
        raise InputError(
            "The values scatter around 1 like gross returns. Pass np.log(data), or add "
            "kind='prices' if they are the prices of something pegged."
        )
    if now.max() < 15 and not _are_round(now) and _are_round(np.exp(now)):
        return "log_prices"
    return "prices"


def _are_round(values: Floats) -> bool:
    """Tell whether values have at most the six decimals, or the precision, of a quote."""
    error = np.minimum(np.abs(values - values.round(6)), np.abs(values - values.astype("f4")))
    return bool(np.mean(error <= 1e-14 * np.maximum(values, 1)) > 0.9)


def refuse(index: pd.Index[Any], rows: Ints, what: str, fix: str) -> InputError:
    """Word the error for rows whose values cannot be used."""
    return InputError(f"{len(rows):,} {what}, at {first_few(index[rows])}. {fix}")
