"""A small universe whose assets list late, delist, have holes and keep different hours."""

import numpy as np
import pandas as pd

from tests.support import prices

ASSETS = {
    "FULL": prices(45, seed=1),
    "LATE": prices(45, seed=2)[78 * 8 + 30 : 78 * 42],
    "HOLES": prices(45, seed=3)[np.random.default_rng(0).random(45 * 78) > 0.1],
    "EARLY": prices(45, seed=4, session=("08:00", "14:00")),
}
WIDE = pd.DataFrame(ASSETS)
LONG = pd.concat(
    series.to_frame("close").assign(symbol=asset, volume=100) for asset, series in ASSETS.items()
).sample(frac=1, random_state=0)
