"""The keywords of the analyses: their types, their documentation and their parsing."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypeVar, cast

import pandas as pd

from pdjumps.errors import InputError, check_choice, check_count, check_switch
from pdjumps.grid.options import ReadOptions, Settings
from pdjumps.kernels.detection import Detector
from pdjumps.kernels.detectors import DETECTORS
from pdjumps.kernels.periodicity import ESTIMATORS, Truncation

Method: TypeAlias = Literal["mancini", "lee_mykland", "adaptive"]
TestMethod: TypeAlias = Literal["bns", "medrv", "minrv", "jiang_oomen"]
Estimator: TypeAlias = Literal["bollerslev_todorov", "sd", "wsd", "fourier", "shrunk"]
Tod: TypeAlias = "Estimator | Literal['flat'] | pd.Series[float]"

FEWEST_DAYS, ENOUGH_DAYS = 3, 20


class TodOptions(ReadOptions, total=False):
    """`ReadOptions`, and the keywords of estimating the time-of-day factor."""

    screen_outliers: bool
    bipower_scale: float
    truncation_power: float


class FeatureOptions(TodOptions, total=False):
    """`TodOptions`, and the detectors' own keywords."""

    tod: Tod | None
    alpha: float
    window: int | Literal["day"] | None
    threshold_scale: float
    tod_cap: float
    tod_power: float
    raw_scale: float
    warmup: int
    lookback: int


class DetectOptions(FeatureOptions, total=False):
    """`FeatureOptions`, and the choice of whether to look ahead."""

    causal: bool


@dataclass(frozen=True)
class Plan:
    """A call's keywords, checked before any data is read."""

    method: str
    settings: Settings
    detector: Detector
    truncation: Truncation
    tod: Any
    screen_outliers: bool = True
    causal: bool = False
    warmup: int = ENOUGH_DAYS
    lookback: int = 500

    @classmethod
    def parse(
        cls, options: Mapping[str, Any], valid: Any, method: str = "mancini", **fixed: Any
    ) -> Plan:
        """Sort the keywords, which must be among those of the TypedDict `valid`."""
        check_choice("method", method, DETECTORS)
        for name in options:
            check_choice("keyword", name, valid.__annotations__)
        given = {name: value for name, value in {**options, **fixed}.items() if value is not None}

        def take(names: Any) -> dict[str, Any]:
            return {name: given.pop(name) for name in names if name in given}

        settings = Settings.parse(cast(ReadOptions, take(ReadOptions.__annotations__)))
        detector = DETECTORS[method](**take(_fields(DETECTORS[method])))
        truncation = Truncation(**take(_fields(Truncation)))
        own = {"tod": detector.default_tod, **take(_fields(cls))}
        for name in given:
            owners = [repr(other) for other, kind in DETECTORS.items() if name in _fields(kind)]
            raise InputError(
                f"{name}= does not apply to method={method!r}, whose keywords are "
                f"{', '.join(_fields(DETECTORS[method]))}. Use method={' or '.join(owners)}."
            )
        if not own.get("causal") and own.keys() & {"warmup", "lookback"}:
            raise InputError("warmup= and lookback= apply only with causal=True. Add that.")
        return cls(method, settings, detector, truncation, **own)

    def __post_init__(self) -> None:
        if not isinstance(self.tod, pd.Series):
            shown = self.tod if isinstance(self.tod, str) else type(self.tod)
            check_choice("tod (a Series of factors, or a name)", shown, (*ESTIMATORS, "flat"))
        check_switch("screen_outliers", self.screen_outliers)
        check_switch("causal", self.causal)
        fewest = FEWEST_DAYS if self.estimates_tod else 1
        check_count("warmup", self.warmup, fewest)
        check_count("lookback", self.lookback, fewest)

    @property
    def estimates_tod(self) -> bool:
        """Whether the factors come from the data."""
        return isinstance(self.tod, str) and self.tod != "flat"


def _fields(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


_Function = TypeVar("_Function", bound=Callable[..., Any])

_PARAMETERS = {
    "series": """
        series : pandas.Series
            Intraday prices, log prices or returns on a time index. NaN is a missing bar.""",
    "frame": """
        frame : pandas.DataFrame
            Wide (a column an asset), long, field × ticker, or one asset's OHLCV.""",
    "method": """
        method : {"mancini", "lee_mykland", "adaptive"}
            The detector.""",
    "assets": """
        by : label, optional
            For a long frame, the column or index level that names the asset.
        column : label, optional
            The field that holds the price; the close by default.
        errors : {"raise", "skip"}
            Whether an asset that cannot be read stops the run.
        progress : bool
            Show a progress bar once a run has taken two seconds.""",
    "dask_frame": """
        frame : dask.dataframe.DataFrame
            Long with `by`, or a column an asset. Partitions may cut through days and assets.""",
    "dask_assets": """
        partitioned : bool
            Promise that no asset is in two partitions, which saves the shuffle. It is saved
            anyway when the frame was shuffled or indexed by asset.
        by, column, errors
            As in `pdjumps.panel.detect`. A skipped asset is reported in a warning.""",
    "options": """
        **options
            Any keyword of `pdjumps.detect` that applies.""",
    "read_options": """
        **options
            The keywords of `pdjumps.grid`.""",
}


def documented(function: _Function) -> _Function:
    """Fill a docstring's ``{{name}}`` lines with the parameters that many functions share."""
    text = inspect.cleandoc(function.__doc__ or "")
    for name, parameters in _PARAMETERS.items():
        if (marker := "{{" + name + "}}") in text:
            text = text.replace(marker, inspect.cleandoc(parameters))
    function.__doc__ = text
    return function
