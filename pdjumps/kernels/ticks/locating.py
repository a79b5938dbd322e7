"""Date jumps to the tick, by comparing the mean price just after with the mean just before.

Each mean is over a *block* of ticks, and their difference is a *change*. The comparison is Lee and
Mykland's (2012). Theirs is made between disjoint blocks and against one variance a day; this one is
made at every tick and against a local variance.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pdjumps.kernels.sample import Floats, Ints
from pdjumps.kernels.ticks.variances import NO_MOVE, block_changes

# Means of fewer prices than this are too far from normal in the tails.
MIN_BLOCK_TICKS = 16
# A block of √n/8 ticks keeps noise and diffusion in balance as ticks get denser.
BLOCK_DIVISOR = 8
# The local variance looks from 2 blocks away, where a jump no longer shows, out to 32.
NEAR_BLOCKS, FAR_BLOCKS = 2, 32
# In the daily variance a squared change is capped at this many times the mean (four deviations), so
# that one jump does not hide another.
SQUARE_CAP = 16
# From this many ticks on, every change has a local variance on one side at least.
MIN_TESTED_TICKS = (4 * NEAR_BLOCKS + 2) * MIN_BLOCK_TICKS


class Jumps(NamedTuple):
    """A day's jumps in time order.

    `positions` are of the first tick at the new level. `size` is the change in mean log price,
    `statistic` its ratio to the local deviation, and `pvalue` is for the whole day.
    """

    positions: Ints
    size: Floats
    statistic: Floats
    pvalue: Floats


def block_size(ticks: int) -> int:
    """Count the prices averaged on each side. A day's first and last block are not tested."""
    return max(MIN_BLOCK_TICKS, round(math.sqrt(ticks - 1) / BLOCK_DIVISOR))


def locate(log_prices: Floats, tick: float, alpha: float) -> Jumps:
    """Find the jumps, with a false alarm on at most about `alpha` of days.

    A p-value is multiplied by the day's number of tests, so it compares with `alpha`.
    A day with fewer than `MIN_TESTED_TICKS` has no jumps.
    """
    from scipy.special import ndtr, ndtri

    if len(log_prices) < MIN_TESTED_TICKS:
        return Jumps(np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0))
    block = block_size(len(log_prices))
    changes, statistic = standardised_changes(log_prices, tick)
    tails = 2 * len(changes)
    found = _peaks(np.abs(statistic), -float(ndtri(alpha / tails)), NEAR_BLOCKS * block)
    pvalue = tails * ndtr(-np.abs(statistic[found]))
    return Jumps(found + block, changes[found], statistic[found], pvalue)


def standardised_changes(log_prices: Floats, tick: float) -> tuple[Floats, Floats]:
    """Compute the change in mean price at each tick, and its ratio to the local deviation."""
    block = block_size(len(log_prices))
    changes = block_changes(log_prices, block)
    squares = changes**2
    # Two floors. In a lull the local variance is so low that an ordinary move, or a single price
    # step, would be flagged.
    daily = np.minimum(squares, SQUARE_CAP * squares.mean()).mean()
    rounding = (tick / np.exp(log_prices).mean()) ** 2 / 12 if tick else 0
    # The louder side counts, so that the start or end of a volatile spell is no jump.
    local = np.maximum(_mean_before(squares, block), _mean_before(squares[::-1], block)[::-1])
    return changes, changes / np.sqrt(np.maximum(local, max(daily, rounding, NO_MOVE**2)))


def _mean_before(squares: Floats, block: int) -> Floats:
    """Average from `FAR_BLOCKS` to `NEAR_BLOCKS` before each entry; 0 if too few are there."""
    near, far, count = NEAR_BLOCKS * block, FAR_BLOCKS * block, len(squares)
    running = np.concatenate([np.zeros(far), np.cumsum(squares)])
    sums = running[far - near : far - near + count] - running[:count]
    terms = np.minimum(np.arange(count) - near + 1, far - near)
    return np.where(terms >= near, sums / np.maximum(terms, 1), 0)


def _peaks(height: Floats, critical: float, apart: int) -> Ints:
    """Accept the highest flag, drop the nearby ones that the same jump raised, and repeat."""
    flags, peaks = np.flatnonzero(height > critical), []
    while len(flags):
        peaks.append(flags[height[flags].argmax()])
        flags = flags[np.abs(flags - peaks[-1]) >= apart]
    return np.sort(np.array(peaks, np.int64))
