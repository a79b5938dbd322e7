"""The table of detectors. A new one is a file beside this and a line here."""

from __future__ import annotations

from typing import Any

from pdjumps.kernels.adaptive import Adaptive
from pdjumps.kernels.lee_mykland import LeeMykland
from pdjumps.kernels.mancini import Mancini

DETECTORS: dict[str, Any] = {
    "mancini": Mancini,
    "lee_mykland": LeeMykland,
    "adaptive": Adaptive,
}
