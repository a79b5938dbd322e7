"""`Series.jumps` and `DataFrame.tod`. They hold the object and delegate, nothing else."""

from __future__ import annotations

import pandas as pd

from pdjumps.api import daily, frames, series
from pdjumps.api import features as causal
from pdjumps.accessors.delegation import Accessor, delegate


@pd.api.extensions.register_series_accessor("jumps")
class JumpsAccessor(Accessor):
    """Jump detection on a Series of intraday prices or returns."""

    grid = delegate(series.grid)
    returns = delegate(series.returns)
    tod = delegate(series.tod)
    detect = delegate(series.detect)
    flags = delegate(series.flags)
    sigma2 = delegate(series.sigma2)
    thresholds = delegate(series.thresholds)
    spot_variance = delegate(series.spot_variance)
    remove = delegate(series.remove)
    realized = delegate(daily.realized)
    test = delegate(daily.test)
    features = delegate(causal.features)
    daily_features = delegate(causal.daily_features)
    plot = delegate(series.plot)


@pd.api.extensions.register_dataframe_accessor("tod")
class TodAccessor(Accessor):
    """Time-of-day factors and jump detection on every asset of a DataFrame."""

    grid = delegate(frames.grid)
    factors = delegate(frames.factors)
    deseasonalize = delegate(frames.deseasonalize)
    detect = delegate(frames.detect)
    realized = delegate(frames.realized)
    test = delegate(frames.test)
    features = delegate(frames.features)
    daily_features = delegate(frames.daily_features)
    plot = delegate(frames.plot)
