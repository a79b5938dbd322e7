"""The values as floats, and whether they are prices, log prices or returns."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from pdjumps.errors import InputError, first_few
from pdjumps.grid.options import Kind
from pdjumps.kernels.sample import Floats, Ints
from pdjumps.kernels.screening import MEDIAN_TO_DEVIATION

_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "empty")
# Positive values are judged by the first ones alone, so that later data cannot change the verdict.
_HEAD = 1000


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
    head = values[:_HEAD]
    centre = np.sort(head)[len(head) // 2]
    if abs(centre - 1) < 0.01 and np.abs(np.diff(head)).sum() > np.abs(head - centre).sum():
        raise InputError(
            "The values scatter around 1 like gross returns. Pass np.log(data), or add "
            "kind='prices' if they are the prices of something pegged."
        )
    return "prices"


def are_log_prices(values: Floats, rows_a_year: float) -> bool:
    """Tell positive log prices from prices. Both are smooth, but quotes are round numbers."""
    head = values[:_HEAD]
    if head.max() > 15 or _are_round(head, 10):
        return False
    if _are_round(np.exp(head), 6):
        return True
    # Otherwise: as volatile as a share if read as logs, and far too still if read as prices.
    volatility = MEDIAN_TO_DEVIATION * np.median(np.abs(np.diff(head))) * np.sqrt(rows_a_year)
    return bool(head.min() > 2 and 0.05 < volatility < min(0.5, 0.1 * head.min()))


def _are_round(values: Floats, decimals: int) -> bool:
    """Tell whether values have few decimals, or came through single precision."""
    error = np.abs(values - [values.round(decimals), values.astype("f4")]).min(axis=0)
    return bool(np.mean(error <= 2e-15 * values * np.maximum(np.log(values), 1)) > 0.9)


def refuse(index: pd.Index[Any], rows: Ints, what: str, fix: str) -> InputError:
    """Word the error for rows whose values cannot be used."""
    return InputError(f"{len(rows):,} {what}, at {first_few(index[rows])}. {fix}")
