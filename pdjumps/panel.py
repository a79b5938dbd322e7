"""The typed functions behind `DataFrame.tod`, for ``frame.pipe(pdjumps.panel.detect)``."""

from pdjumps.api.frames import (
    daily_features,
    deseasonalize,
    detect,
    factors,
    features,
    grid,
    plot,
    realized,
    test,
)

__all__ = [
    "daily_features",
    "deseasonalize",
    "detect",
    "factors",
    "features",
    "grid",
    "plot",
    "realized",
    "test",
]
