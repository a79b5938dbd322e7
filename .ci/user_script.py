"""A user's program: run against the installed package, and checked by mypy."""

from typing import assert_type

import pandas as pd

import pdjumps

prices: "pd.Series[float]" = pdjumps.simulate(250, seed=1)["price"]
result = prices.pipe(pdjumps.detect, "adaptive", alpha=0.05, session=("09:30", "15:55"))
assert_type(result, pdjumps.JumpResult)
assert_type(result.flags, "pd.Series[bool]")
assert_type(prices.pipe(pdjumps.grid), pdjumps.Grid)
assert_type(prices.to_frame().pipe(pdjumps.panel.detect), pdjumps.PanelResult)
assert result.flags.sum() == result.to_xarray()["flags"].sum() > 0
print(prices.pipe(pdjumps.detect))


def mistakes() -> None:
    """Strict mypy fails if either of these stops being an error."""
    prices.pipe(pdjumps.detect, method="manchini")  # type: ignore[call-overload]
    prices.pipe(pdjumps.detect, sesion=("09:30", "15:55"))  # type: ignore[call-overload]
