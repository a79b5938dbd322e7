"""Everything that `pdjumps` exports."""

import pdjumps.panel as panel
from pdjumps.api.daily import realized, test
from pdjumps.api.features import daily_features, features
from pdjumps.api.frames import deseasonalize, factors
from pdjumps.api.jump_free import remove, spot_variance
from pdjumps.api.series import (
    detect,
    flags,
    grid,
    plot,
    returns,
    sigma2,
    thresholds,
    tod,
)
from pdjumps.errors import DataWarning, InputError
from pdjumps.grid.description import Grid
from pdjumps.results.jump import JumpResult
from pdjumps.results.panel import PanelResult
from pdjumps.simulate import simulate

__all__ = [
    "DataWarning",
    "Grid",
    "InputError",
    "JumpResult",
    "PanelResult",
    "daily_features",
    "deseasonalize",
    "detect",
    "factors",
    "features",
    "flags",
    "grid",
    "panel",
    "plot",
    "realized",
    "remove",
    "returns",
    "sigma2",
    "simulate",
    "spot_variance",
    "test",
    "thresholds",
    "tod",
]
