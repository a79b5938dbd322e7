"""Reads the values that stand on an index."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pdjumps.errors import InputError, Notice, first_few
from pdjumps.grid.inference import Arrangement, arrange
from pdjumps.grid.options import Kind, Settings
from pdjumps.grid.overnight import Openers, find_openers
from pdjumps.grid.reading import Reading
from pdjumps.grid.schedule import Schedule
from pdjumps.grid.spacing import find_spacing
from pdjumps.grid.stamps import read_stamps
from pdjumps.grid.values import are_log_prices, as_floats, infer_kind, refuse
from pdjumps.kernels.sample import Bools, Floats, Ints


class Reader:
    """Reads any number of Series that share an index, working out their layout once."""

    def __init__(
        self, index: pd.Index[Any], settings: Settings, schedule: Schedule | None = None
    ) -> None:
        self.index, self.settings, self.schedule = index, settings, schedule
        self.stamps = read_stamps(index)
        self._arranged: dict[tuple[bytes, bytes, bool], Arrangement] = {}

    def read(self, series: pd.Series[Any]) -> Reading:
        """Check the values and put their returns on the grid."""
        values = as_floats(series)
        ordered = values if self.stamps.order is None else values[self.stamps.order]
        present = None
        lowest, highest = ordered.min(initial=np.inf), ordered.max(initial=-np.inf)
        if np.isnan(lowest):
            present = ~np.isnan(ordered)
            ordered = ordered[present]
            lowest, highest = ordered.min(initial=np.inf), ordered.max(initial=-np.inf)
        kind = self._checked_kind(values, ordered, float(lowest), float(highest))

        overnight = None
        if kind == "returns":
            openers = self._openers(values, present)
            arranged = self._arrange(present, openers)
            returns = arranged.layout.from_returns(values)
            overnight, notices = (openers.overnight, openers.notices) if openers else (True, [])
        else:
            arranged = self._arrange(present)
            if self.settings.kind is None and kind == "prices":
                rows_a_year = 252 * len(ordered) / len(arranged.layout.dates)
                kind = "log_prices" if are_log_prices(ordered, rows_a_year) else kind
            returns = arranged.layout.from_levels(values, take_log=kind == "prices")
            notices = self._check_repeats(values, *arranged.superseded)
        if not (returns[0].any() or returns.any()):
            raise InputError("The price is constant within every day. Check the column.")

        days_per_year = self.settings.days_per_year or _days_per_year(
            arranged.layout.dates, returns
        )
        return Reading(
            index=series.index,
            name=series.name,
            stamps=self.stamps,
            arranged=arranged,
            sample=arranged.layout.sample(returns, days_per_year),
            kind=kind,
            overnight=overnight,
            notices=[*arranged.notices, *notices],
        )

    def _checked_kind(self, values: Floats, ordered: Floats, lowest: float, highest: float) -> Kind:
        if len(ordered) < 3:
            raise InputError(
                f"The input is empty or nearly so: {len(ordered)} of its {len(values)} rows have "
                "both a stamp and a value. Pass some days of intraday prices."
            )
        if np.isinf(lowest) or np.isinf(highest):
            fix = "Blank them with data.replace([np.inf, -np.inf], np.nan)."
            raise refuse(self.index, np.flatnonzero(np.isinf(values)), "infinite value(s)", fix)
        if lowest == highest:
            raise InputError(f"The input is constant at {lowest:g}. Check the column.")
        kind = self.settings.kind or infer_kind(ordered, lowest)
        if kind == "prices" and lowest <= 0:
            fix = (
                "Blank bad prices with data.where(data > 0). If the values are not prices, add "
                "kind='returns' or kind='log_prices'."
            )
            raise refuse(self.index, np.flatnonzero(values <= 0), "zero or negative price(s)", fix)
        return kind

    def _present(self, present: Bools | None) -> tuple[Ints, Ints | None]:
        times, order = self.stamps.times, self.stamps.order
        if present is None:
            return times, order
        return times[present], np.flatnonzero(present) if order is None else order[present]

    def _openers(self, values: Floats, present: Bools | None) -> Openers | None:
        if find_spacing(self._present(present)[0]) is None:
            return None
        layout = self._arrange(present, as_given=True).layout
        return find_openers(layout, self.stamps, values, self.settings.overnight)

    def _arrange(
        self, present: Bools | None, openers: Openers | None = None, as_given: bool = False
    ) -> Arrangement:
        """Lay out the rows that have a value; if `as_given`, all of them at their own spacing."""
        key = (
            b"" if present is None else np.packbits(present).tobytes(),
            b"" if openers is None else openers.times.tobytes(),
            as_given,
        )
        if key not in self._arranged:
            times, rows = self._present(present)
            zone, settings = self.stamps.zone, self.settings
            if as_given:
                arranged = arrange(times, rows, zone, Settings(tz=settings.tz))
            elif openers is None:
                arranged = arrange(times, rows, zone, settings, self.schedule)
            else:
                at = np.searchsorted(times, openers.times)
                rows = np.insert(np.arange(len(times)) if rows is None else rows, at, openers.rows)
                times = np.insert(times, at, openers.times)
                arranged = arrange(times, rows, zone, settings, self.schedule, openers.times)
            self._arranged[key] = arranged
        return self._arranged[key]

    def _check_repeats(self, values: Floats, earlier: Ints, kept: Ints) -> list[Notice]:
        """Tell several assets or trades on one stamp from a download repeated or adjusted."""
        if len(earlier) < 0.45 * len(values):
            return []
        ratio = np.divide(
            values[earlier], values[kept], where=values[kept] != 0, out=np.ones(len(kept))
        )
        if np.median(np.abs(np.diff(ratio) / np.where(ratio[1:], ratio[1:], 1))) < 1e-6:
            return []
        message = (
            f"Most stamps are repeated with other prices ({first_few(self.index[kept].unique())}), "
            "and only the last row of each is used. If the rows are several assets, use "
            "frame.tod.detect(by=...); if that is what you want, pass "
            "data[~data.index.duplicated(keep='last')]."
        )
        return [Notice("repeats", message)]


def _days_per_year(dates: Ints, returns: Floats) -> int:
    """Count 365 if all seven weekdays trade (in under a week: if a weekend does)."""
    weekday = (dates + 3) % 7
    counts = np.bincount(weekday, minlength=7)
    # A weekend that was filled in has rows, but no trading.
    counts[5:] = [returns[weekday == day].any(axis=1).sum() for day in (5, 6)]
    trades = counts >= max(1, counts.mean() / 2)
    return 365 if trades[5:].all() and trades.sum() >= min(7, len(dates)) else 252
