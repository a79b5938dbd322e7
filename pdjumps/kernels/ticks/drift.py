"""The drift-burst statistic of Christensen, Oomen and Renò (2022), which finds flash crashes.

The statistic is the recent trend over its standard error. Both are sums over past ticks with
weights that fade exponentially, so it uses nothing after the moment at which it is taken.
`drift_path` computes it through a day, and `find_episodes` cuts the bursts out of that path.

Without a burst the path is close to a Gaussian AR(1), so the chance that it ever leaves a band has
a closed form, and no critical value needs simulating.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pdjumps.kernels.sample import Floats, Ints, divide
from pdjumps.kernels.ticks.variances import NO_MOVE, block_changes, last_in_each, parzen

# Seconds between tests: the statistic barely moves in less.
STEP_SECONDS = 5
# Seconds in which a weight falls by a factor of e. The variance remembers longer than the
# trend, or a burst would inflate the standard error that it is divided by.
TREND_MEMORY_SECONDS = 300
VARIANCE_MEMORY_SECONDS = 1500
# Prices in each average: enough to damp the bid-ask bounce.
BLOCK_TICKS = 3
# The lags of autocovariance in the variance, needed because the averages overlap and noise lingers.
# With only 10, real days raise false alarms.
LAG_TICKS = 20
# Seconds before the first test: until then the variance rests on too little.
WARM_UP_SECONDS = 300
# The least count of ticks, weighted as in the variance, at which a test is made. Fewer ticks than
# lags raise false alarms, as in extended hours. Evenly spread, it is a tick every 37 seconds.
MIN_RECENT_TICKS = LAG_TICKS

# Minus the logarithm of the correlation between successive statistics.
DECAY_PER_STEP = STEP_SECONDS / TREND_MEMORY_SECONDS
# An episode lasts while the trend would pass a single test at 5%. Ending it at the critical
# value would split one crash into many, as the statistic wavers there.
EPISODE_EDGE = 1.96
# The normal tail is zero in floats beyond this.
HIGHEST_LEVEL = 40


class Path(NamedTuple):
    """A day's statistic, with one entry for each test.

    `moments` are seconds from the open, and `ticks` the position of the last tick at each moment.
    """

    moments: Floats
    ticks: Ints
    statistic: Floats


def drift_path(
    seconds: Floats,
    log_prices: Floats,
    length: float,
    *,
    step: int = STEP_SECONDS,
    warm_up: float = WARM_UP_SECONDS,
    min_recent: float = MIN_RECENT_TICKS,
    every_tick: bool = False,
    start_up: bool = True,
) -> Path:
    """Compute the statistic every `step` seconds, from `warm_up` after the first tick.

    It is NaN while the price has not moved, or the recent ticks are fewer than `min_recent`.
    The published statistic uses `every_tick`, not each second's last, and has no `start_up`
    correction for the memories not being full early in the day.
    """
    kept = np.arange(len(seconds)) if every_tick else last_in_each(seconds, 1)
    times, changes = seconds[kept], block_changes(log_prices[kept], BLOCK_TICKS)
    moments = step * np.arange(length // step + 1, dtype=np.float64)
    age = moments - (times[0] if len(times) else math.inf)
    # A change is known at its last tick, and starts to fade at the tick before that.
    known, begun = times[2 * BLOCK_TICKS - 1 :], times[2 * BLOCK_TICKS - 2 : -1]
    slots = np.ceil(known / step).astype(np.int64)

    def fading_sum(terms: Floats | float, memory: float) -> Floats:
        from scipy.signal import lfilter

        # Fade each term to the end of the step in which it is known, then from step to step.
        faded = terms * np.exp((begun - slots * step) / memory)
        arrivals = np.bincount(slots, faded, len(moments))[: len(moments)].astype(np.float64)
        sums = lfilter([1], [1, -math.exp(-step / memory)], arrivals)
        return np.asarray(sums, np.float64)[age > warm_up]

    trend = fading_sum(changes, TREND_MEMORY_SECONDS)
    # Squared weights fade twice as fast.
    variance = fading_sum(_variance_terms(changes, begun), VARIANCE_MEMORY_SECONDS / 2)
    recent = fading_sum(1.0, VARIANCE_MEMORY_SECONDS / 2)
    variance[(recent < min_recent) | (variance < NO_MOVE**2)] = 0
    moments, age = moments[age > warm_up], age[age > warm_up]
    # The trend's variance is smaller, by the ratio of the two sums of squared weights.
    variance *= TREND_MEMORY_SECONDS / VARIANCE_MEMORY_SECONDS
    if start_up:
        trend_filled = np.expm1(-2 * age / TREND_MEMORY_SECONDS)
        variance *= trend_filled / np.expm1(-2 * age / VARIANCE_MEMORY_SECONDS)
    ticks = np.searchsorted(seconds, moments, "right") - 1
    return Path(moments, ticks, divide(trend, np.sqrt(variance)))


def _variance_terms(changes: Floats, begun: Floats) -> Floats:
    """Add to each squared change its weighted products with the changes before it."""
    fade = np.exp(-np.diff(begun) / VARIANCE_MEMORY_SECONDS)
    partners, earlier = changes.copy(), changes
    for lag, weight in enumerate(parzen(np.arange(1.0, LAG_TICKS) / LAG_TICKS), start=1):
        # Carry each change one tick further forward, fading it on the way.
        earlier = earlier[:-1] * fade[lag - 1 :]
        partners[lag:] += 2 * weight * earlier
    return changes * partners


class Episodes(NamedTuple):
    """A day's bursts in time order. `start`, `peak` and `end` are positions in the day's `Path`.

    `sign` is 1 for a rise and −1 for a fall. `statistic` and its `daily_pvalue` are at the peak.
    """

    start: Ints
    peak: Ints
    end: Ints
    sign: Ints
    statistic: Floats
    pvalue: Floats


def daily_pvalue(statistic: Floats | float, moments: int, decay: float = DECAY_PER_STEP) -> Floats:
    """Find the chance that a day with no burst reaches this size at any of its moments.

    At size c, −ln(1 − chance) = 2Φ(−c) + 2 · moments · decay · c · φ(c) · seen: the chance of
    starting beyond ±c, plus the expected crossings. Φ and φ are the normal distribution and
    density.
    """
    from scipy.special import ndtr

    size = np.abs(statistic)
    # The formula for crossings is meant for high levels. Below 1 it would fall, so it is held.
    level = np.maximum(size, 1)
    x = level * math.sqrt(decay / 2)
    # The share of a continuous path's crossings that still show when it is seen in steps.
    seen = (ndtr(x) - 0.5) / (x * (x * ndtr(x) + _density(x)))
    crossings = 2 * moments * decay * level * _density(level) * seen
    pvalue: Floats = -np.expm1(-2 * ndtr(-size) - crossings)
    return pvalue


def critical_value(alpha: float, moments: int, decay: float = DECAY_PER_STEP) -> float:
    """Find the size of statistic whose `daily_pvalue` is `alpha`."""
    from scipy.optimize import brentq

    def excess(level: float) -> float:
        return float(daily_pvalue(level, moments, decay)) - alpha

    return float(brentq(excess, 0, HIGHEST_LEVEL)) if excess(0) > 0 else 0.0


def find_episodes(statistic: Floats, alpha: float) -> Episodes:
    """Find the stretches of one sign beyond `EPISODE_EDGE` that peak beyond the critical value.

    Every moment of the path counts as a test, even a NaN. Their number is then known at the
    day's first tick, so no alarm depends on what happens after it.
    """
    critical = critical_value(alpha, len(statistic))
    size = np.abs(statistic)
    side = np.where(size > min(EPISODE_EDGE, critical), np.sign(statistic), 0).astype(np.int64)
    # A stretch runs from one change of side to the next.
    turns = np.flatnonzero(np.diff(side, prepend=0, append=0))
    stretches = np.unique(np.searchsorted(turns, np.flatnonzero(size > critical), "right"))
    start, stop = turns[stretches - 1], turns[stretches]
    peak = np.array([a + size[a:b].argmax() for a, b in zip(start, stop, strict=True)], np.int64)
    pvalue = daily_pvalue(statistic[peak], len(statistic))
    return Episodes(start, peak, stop - 1, side[peak], statistic[peak], pvalue)


def _density(x: Floats) -> Floats:
    density: Floats = np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)
    return density
