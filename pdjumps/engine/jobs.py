"""A call apart from its data, so that a Series, a frame and a Dask partition run the same code."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from pdjumps.engine import data_warnings
from pdjumps.engine.lost_rows import lost_rows
from pdjumps.engine.mixed_assets import blaming_mixed_assets, mixed_assets
from pdjumps.engine.plan import DetectionPlan
from pdjumps.errors import Notice, emit
from pdjumps.frames.assets import OneAsset, read_one_asset
from pdjumps.inference.infer_grid import read
from pdjumps.inference.settings import MarketSettings
from pdjumps.layout.reading import Reading
from pdjumps.layout.values import Values

_T = TypeVar("_T")
_U = TypeVar("_U")


@dataclass(frozen=True)
class Job(Generic[_T]):
    """What to compute from one asset, with the call's arguments already checked.

    Attributes
    ----------
    settings
        What the caller said about the market.
    compute
        Takes an asset's values and its settings, which in a frame can differ from asset to asset.
        Gives the answer and the warnings, unraised so that a frame can group them by kind.
    """

    settings: MarketSettings
    compute: Callable[[Values, MarketSettings], tuple[_T, list[Notice]]]

    @classmethod
    def on_grid(
        cls, how: MarketSettings | DetectionPlan, analyse: Callable[[Reading], _T]
    ) -> Job[_T]:
        """Make the usual job: put the values on a grid, warn of rows left out, and `analyse`.

        `analyse` returns the answer, and adds any warning to ``reading.notices``.
        """
        causal = isinstance(how, DetectionPlan) and how.causal

        def compute(values: Values, settings: MarketSettings) -> tuple[_T, list[Notice]]:
            with blaming_mixed_assets(values, settings):
                reading = read(values, settings)
                # Placing bars has already shown whether any stamp repeats.
                if reading.timetable.spacing is None or len(reading.placement.repeats[0]):
                    reading.notices[:0] = mixed_assets(values, settings)
                reading.notices.extend(data_warnings.calendar_reach(reading))
                reading.notices.extend(data_warnings.stale_opens(reading))
                reading.notices.extend(lost_rows(reading, settings))
                answer = analyse(reading)
            # A "hindsight" notice says that inference needed late values to read early ones.
            # Only a call that promises not to look ahead has to report that.
            notices = [each for each in reading.notices if causal or each.kind != "hindsight"]
            return answer, list(dict.fromkeys(notices))

        return cls(how.settings if isinstance(how, DetectionPlan) else how, compute)

    @classmethod
    def on_ticks(cls, options: Mapping[str, Any], analyse: Callable[[Reading], _T]) -> Job[_T]:
        """Make a job as `on_grid` does, but read any stamps as ticks, however regular."""
        settings = MarketSettings.parse(options)
        return cls.on_grid(settings if settings.grid else replace(settings, as_ticks=True), analyse)

    def then(self, convert: Callable[[_T], _U]) -> Job[_U]:
        """Pass the answer through a function."""

        def compute(values: Values, settings: MarketSettings) -> tuple[_U, list[Notice]]:
            answer, notices = self.compute(values, settings)
            return convert(answer), notices

        return Job(self.settings, compute)

    def run(self, data: OneAsset) -> _T:
        """Analyse one asset, and raise its warnings once that has succeeded."""
        values, doubts = read_one_asset(data, self.settings.column)
        answer, notices = self.compute(values, self.settings)
        emit([*doubts, *notices])
        return answer
