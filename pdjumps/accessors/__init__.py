"""`Series.jumps` and `DataFrame.tod`. They hold the object and delegate, nothing else."""

from __future__ import annotations

import pandas as pd

from pdjumps.accessors.delegation import Accessor, Delegate


@pd.api.extensions.register_series_accessor("jumps")
class JumpsAccessor(Accessor):
    """Jump detection on a Series of intraday prices or returns."""

    grid = Delegate("api.series")
    returns = Delegate("api.series")
    tod = Delegate("api.series")
    detect = Delegate("api.series")
    flags = Delegate("api.series")
    sigma2 = Delegate("api.series")
    thresholds = Delegate("api.series")
    spot_variance = Delegate("api.jump_free")
    remove = Delegate("api.jump_free")
    realized = Delegate("api.daily")
    test = Delegate("api.daily")
    features = Delegate("api.features")
    daily_features = Delegate("api.features")
    plot = Delegate("api.series")


@pd.api.extensions.register_dataframe_accessor("tod")
class TodAccessor(Accessor):
    """Time-of-day factors and jump detection on every asset of a DataFrame."""

    grid = Delegate("api.frames")
    factors = Delegate("api.frames")
    deseasonalize = Delegate("api.frames")
    detect = Delegate("api.frames")
    realized = Delegate("api.frames")
    test = Delegate("api.frames")
    features = Delegate("api.frames")
    daily_features = Delegate("api.frames")
    plot = Delegate("api.frames")
