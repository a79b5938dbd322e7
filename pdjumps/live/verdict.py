"""What a `Monitor` says of one update."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from pdjumps.display import Report
from pdjumps.errors import first_few
from pdjumps.kernels.model_inputs import BAR_COLUMNS
from pdjumps.kernels.sample import Bools, Floats, Ints

NO_BAR = "no bar has closed"
# A printout lists no more assets than this.
MOST_SHOWN = 10
# Making an Index of text is too slow to do at every update.
_feature_index = lru_cache(maxsize=16)(pd.Index)


@dataclass(frozen=True, repr=False)
class Verdict(Report):
    """The outcome of `Monitor.update`. For a frame, each field but `stamp` has a row an asset.

    Attributes
    ----------
    stamp : pandas.Timestamp
        The stamp of the row judged. With ``interval=`` it is the last row of the bar that closed.
    tested, jump : bool
        Whether the bar's return was compared with a threshold, and whether it passed it.
    size, threshold, pvalue : float
        The return, the threshold on its size, and the chance that a jump-free day holds one as
        extreme. NaN where there is none.
    features : dict
        The bar's row of `pdjumps.features`, with any forecasts, such as ``"forecast_1D"``. All are
        NaN if the update closed no bar, as most do with ``interval=``. For a frame, a DataFrame.
    reason : str or None
        Why it was not tested.
    gap : dict or None
        For the first price after a night, weekend or break, its row of `pdjumps.gaps`.

    Examples
    --------
    >>> import pdjumps
    >>> prices = pdjumps.simulate(30, seed=1)["price"]
    >>> verdict = pdjumps.Monitor(prices[:-1]).update(prices.index[-1], prices.iloc[-1])
    >>> verdict.tested, verdict.jump, verdict.reason
    (True, False, None)
    """

    stamp: pd.Timestamp
    tested: Any
    jump: Any
    size: Any
    threshold: Any
    pvalue: Any
    features: Any
    reason: Any
    gap: Any

    # The positions of the assets whose moves are differences of levels, and so no percentages.
    _in_levels: ClassVar[frozenset[int]] = frozenset()

    def _title(self) -> str:
        if not isinstance(self.jump, pd.Series):
            outcome = self._lines()[0]["verdict"]
        elif len(self.jump) == 1:
            outcome = f"{self._lines()[0]['verdict']} in {self.jump.index[0]}"
        elif self.jump.any():
            outcome = f"JUMP in {first_few([line['asset'] for line in self._jumps()])}"
        else:
            outcome = "no jump" if self.tested.any() else "not tested"
        return f"Verdict at {self.stamp}: {outcome}"

    def _facts(self) -> list[tuple[str, str]]:
        if np.size(self.jump) > 1:
            tested, jumps = self.tested.sum(), self.jump.sum()
            return [("assets", f"{len(self.jump):,}: {tested:,} tested, {jumps:,} with a jump")]
        line = self._lines()[0].items()
        return [(name, text) for name, text in line if text and name not in ("asset", "verdict")]

    def _table(self) -> tuple[str, pd.DataFrame] | None:
        if np.size(self.jump) == 1:
            return None
        table = pd.DataFrame(self._lines()[:MOST_SHOWN]).set_index("asset").rename_axis(None)
        table = table.fillna("")
        count = "The assets" if len(table) == len(self.jump) else f"{len(table)} of the assets"
        return f"{count}, jumps first:", table.loc[:, (table != "").any()]

    def _jumps(self) -> list[dict[str, str]]:
        return self._lines()[: self.jump.sum()]

    def _lines(self) -> list[dict[str, str]]:
        """Word each asset's answer. The moves that are largest for their thresholds come first."""
        fields = self.tested, self.jump, self.size, self.threshold, self.pvalue
        tested, jump, size, threshold, pvalue = (np.atleast_1d(each) for each in fields)
        if isinstance(self.jump, pd.Series):
            assets, reasons, gaps = list(self.jump.index), list(self.reason), list(self.gap)
            features = self.features.to_dict("records")
        else:
            assets, reasons, gaps, features = [None], [self.reason], [self.gap], [self.features]
        with np.errstate(all="ignore"):
            order = np.lexsort([-np.abs(size) / threshold, ~jump]).tolist()
        lines = []
        for n in order:
            form = "+.4g" if n in self._in_levels else "+.3%"
            lines.append(
                {
                    "asset": str(assets[n]),
                    "verdict": "JUMP" if jump[n] else "no jump" if tested[n] else "not tested",
                    "move": "" if np.isnan(size[n]) else f"{size[n]:{form}}",
                    "threshold": f"±{threshold[n]:{form[1:]}}" if tested[n] else "",
                    "p-value": "" if np.isnan(pvalue[n]) else f"{pvalue[n]:.2g}",
                    "gap": _gap_text(gaps[n], form),
                    "why": reasons[n] or "",
                    **forecast_texts(features[n].items(), n in self._in_levels),
                }
            )
        return lines


def forecast_texts(features: Iterable[tuple[Any, float]], in_levels: bool) -> dict[str, str]:
    """Word the forecasts among one asset's named features."""
    form = ".4g" if in_levels else ".3%"
    return {
        name: f"a variance of {value:.3g}, or a deviation of {value**0.5:{form}}"
        for name, value in features
        if name not in BAR_COLUMNS and value >= 0
    }


def _gap_text(gap: dict[str, Any] | None, form: str) -> str:
    """Word the move across a night, weekend or break."""
    if gap is None:
        return ""
    outcome = ", perhaps a split" if gap["split"] else ", a JUMP" if gap["jump"] else ""
    return f"{gap['return']:{form}} across the {gap['kind']}{outcome}"


class VerdictArrays(NamedTuple):
    """A `Verdict` before it is labelled. Each field has an entry for each asset.

    Attributes
    ----------
    stamp
        The time of the row judged, in microseconds since 1970; None if no bar settled.
    tested, jump, size, threshold, pvalue, reason, gap
        As in `Verdict`.
    features
        Of shape (assets, features), in the order of `LiveState.columns`.
    used
        Whether the row gave the asset a bar, or a part of one. A row that no asset uses is refused.
    """

    stamp: list[int | None]
    tested: Bools
    jump: Bools
    size: Floats
    threshold: Floats
    pvalue: Floats
    features: Floats
    reason: list[str | None]
    gap: list[dict[str, Any] | None]
    used: Sequence[bool]

    @classmethod
    def untested(cls, reasons: list[str | None], columns: Sequence[str]) -> VerdictArrays:
        """Answer for a row in which no asset was judged, given each asset's reason."""
        count = len(reasons)
        tested, jump = np.zeros((2, count), bool)
        size, threshold, pvalue = np.full((3, count), np.nan)
        features = np.full((count, len(columns)), np.nan)
        none: list[Any] = [None] * count
        used = [False] * count
        return cls(none, tested, jump, size, threshold, pvalue, features, reasons, none, used)

    @classmethod
    def of_groups(cls, groups: Sequence[VerdictArrays], order: Ints) -> VerdictArrays:
        """Join the answers for several groups of assets, and put the assets in `order`."""
        if len(groups) == 1:
            return groups[0]
        fields = (
            np.concatenate([np.asarray(each, getattr(each, "dtype", object)) for each in field])
            for field in zip(*groups, strict=True)
        )
        return cls._make(field[order] for field in fields)

    def labelled(
        self,
        stamp: pd.Timestamp,
        assets: pd.Index[Any] | None,
        columns: tuple[str, ...],
        in_levels: frozenset[int],
    ) -> Verdict:
        """Make the public answer: Series indexed by `assets`, or with None, one asset's scalars."""
        numbers = self.tested, self.jump, self.size, self.threshold, self.pvalue
        fields: list[Any]
        if assets is None:
            features = dict(zip(columns, self.features[0].tolist(), strict=True))
            fields = [*(each.item() for each in numbers), features, self.reason[0], self.gap[0]]
        else:
            fields = [
                *(pd.Series(each, assets, copy=False) for each in numbers),
                pd.DataFrame(self.features, assets, _feature_index(columns)),
                *(pd.Series(each, assets, object) for each in (self.reason, self.gap)),
            ]
        verdict = Verdict(stamp, *fields)
        if in_levels:
            vars(verdict)["_in_levels"] = in_levels
        return verdict
