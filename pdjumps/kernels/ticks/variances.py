"""A day's variance from noisy ticks, and the variance of the noise itself.

Each of the `Variances` is NaN on a day with fewer ticks than its entry in `MIN_TICKS`. The file
ends with the ways of thinning, averaging and weighting ticks, which the other methods use too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdjumps.kernels.sample import Floats, Ints, divide

# The fewest ticks for which each formula exists. It takes far more for it to be accurate.
MIN_TICKS = {
    "noise_variance": 3,
    "kernel": 4,
    "two_scale": 10,
    "preaveraged_rv": 4,
    "preaveraged_bv": 4,
}
# The price step, in daily standard deviations, above which rounding inflates the estimates. It is
# harmless at 4%, and adds a tenth to the variance at 9%.
COARSE_TICK = 0.05

# The bandwidth rule of Barndorff-Nielsen, Hansen, Lunde and Shephard (2009), for n returns:
#     lags = PARZEN_CONSTANT × (noise variance / daily variance)^0.4 × n^0.6
PARZEN_CONSTANT = 3.5134
# The rule's daily variance comes from returns this long, which are nearly free of noise.
SPARSE_SECONDS = 1200
# Its noise variance comes from returns this long, whose noise is nearly independent.
DENSE_SECONDS = 120
# In a short session both kinds of return are shortened, until the session holds this many.
MIN_PILOT_RETURNS = 10
# The ratio of `two_scale`'s scales. A fast scale of several ticks also cancels noise that lingers.
SLOW_TO_FAST = 5
# `preaveraged` truncates at TRUNCATION_QUANTILE × n^TRUNCATION_GROWTH deviations: the normal's
# 99.9% point, widened slowly with the tick count so that in the limit only jumps are removed.
TRUNCATION_QUANTILE = 3.090232306167813
TRUNCATION_GROWTH = 0.05

# A log return below this is float noise: the finest real ticks are a hundred times larger.
NO_MOVE = 1e-9
# It takes two prices to make a return.
_SIGNATURE_MIN_TICKS = 2


class Variances(NamedTuple):
    """A day's estimates. Only `preaveraged_bv` leaves jumps out; only `kernel` is never < 0."""

    noise_variance: float
    kernel: float
    two_scale: float
    preaveraged_rv: float
    preaveraged_bv: float


def daily_variances(
    seconds: Floats, log_prices: Floats, length: float, *, truncate: bool = False
) -> Variances:
    """Compute every estimate with its default tuning."""
    noise = noise_variance(log_prices)
    return Variances(
        noise,
        realized_kernel(log_prices, kernel_bandwidth(seconds, log_prices, length)),
        two_scale(log_prices),
        *preaveraged(log_prices, noise, truncate=truncate),
    )


def coarseness(log_prices: Floats, tick: float, variance: float) -> float:
    """Express the tick in daily deviations, to compare with `COARSE_TICK`; NaN if flat."""
    if not variance > 0:
        return math.nan
    return tick / float(np.exp(log_prices).mean()) / math.sqrt(variance)


def noise_variance(log_prices: Floats) -> float:
    """Compute minus the mean product of successive returns; negative if moves tend to continue."""
    if len(log_prices) < MIN_TICKS["noise_variance"]:
        return math.nan
    returns = np.diff(log_prices)
    return float(-(returns[1:] @ returns[:-1]) / (len(returns) - 1))


def two_scale(
    log_prices: Floats,
    *,
    slow: int | None = None,
    fast: int | None = None,
    small_sample: bool = False,
) -> float:
    """Compare squared changes over `slow` and `fast` ticks, which hold the same noise.

    For n returns it is n (m_slow − m_fast) / (slow − fast), where m_k is the mean squared change
    over k ticks. `small_sample` scales the result as R's highfrequency does.
    """
    if len(log_prices) < MIN_TICKS["two_scale"]:
        return math.nan
    n = len(log_prices) - 1
    slow = slow or round(math.sqrt(n) / 2)
    fast = fast or max(1, slow // SLOW_TO_FAST)
    at_slow, at_fast = (_mean_square_change(log_prices, ticks) for ticks in (slow, fast))
    if not small_sample:
        return n * (at_slow - at_fast) / (slow - fast)
    ratio = fast * (n - slow + 2) / (slow * (n - fast + 2))
    slow_rv, fast_rv = at_slow * (n - slow + 1) / slow, at_fast * (n - fast + 1) / fast
    return (slow_rv - ratio * fast_rv) / (1 - ratio)


def kernel_bandwidth(seconds: Floats, log_prices: Floats, length: float) -> int:
    """Choose how many lags the kernel needs: more when noise is large beside variance."""
    n = len(log_prices) - 1
    sparse = max(1, min(SPARSE_SECONDS, length // MIN_PILOT_RETURNS))
    variance = signature(seconds, log_prices, length, [sparse])[0]
    if not variance > 0:
        return 1
    stride = max(1, min(round(DENSE_SECONDS * n / length), n // MIN_PILOT_RETURNS))
    ratio = _noise_bound(log_prices, stride) / variance
    return max(1, min(n, math.ceil(PARZEN_CONSTANT * ratio**0.4 * n**0.6)))


def realized_kernel(
    log_prices: Floats, bandwidth: int, *, average_ends: bool = True, flat_top: bool = False
) -> float:
    """Add to the squared returns their weighted autocovariances, which cancel the noise.

    Nothing cancels the noise of the first and last price, so `average_ends` halves it.
    `flat_top` gives the first lag full weight, and then the result may be negative.
    """
    if len(log_prices) < MIN_TICKS["kernel"]:
        return math.nan
    if average_ends:
        first, last = log_prices[:2].mean(), log_prices[-2:].mean()
        log_prices = np.concatenate([[first], log_prices[2:-2], [last]])
    products = _lagged_products(np.diff(log_prices), bandwidth)
    lags = np.arange(1.0, bandwidth + 1)
    weights = parzen((lags - 1) / bandwidth if flat_top else lags / (bandwidth + 1))
    return float(products[0] + 2 * weights @ products[1:])


def preaveraged(
    log_prices: Floats,
    noise: float,
    *,
    truncate: bool = False,
    window: int | None = None,
    lag: int | None = None,
) -> tuple[float, float]:
    """Compute realized variance and bipower variation from returns averaged over a window.

    The `window` is an even number of ticks. Bipower multiplies averages `lag` ticks apart,
    by default the window, so that no jump is in both. `truncate` drops the pairs that hold
    a large average, which removes more of each jump but mistakes bursts for jumps.
    """
    if len(log_prices) < MIN_TICKS["preaveraged_rv"]:
        return math.nan, math.nan
    n, noise = len(log_prices) - 1, max(noise, 0)
    window = window or 2 * round(math.sqrt(n) / 2)
    lag = lag or window
    size = np.abs(block_changes(log_prices, window // 2)) / 2
    # An average's variance is this share of the day's, plus what is left of the noise.
    share, leftover = window * (1 + 2 / window**2) / 12 / n, noise / window

    def daily(squares: Floats) -> float:
        return float(divide(squares.sum(), len(squares)) - leftover) / share

    pairs = np.pi / 2 * size[lag:] * size[:-lag]
    if truncate:
        deviation = math.sqrt(share * max(daily(pairs), 0) + leftover)
        small = size <= TRUNCATION_QUANTILE * n**TRUNCATION_GROWTH * deviation
        pairs = pairs[small[lag:] & small[:-lag]]
    return daily(size**2), daily(pairs)


def _mean_square_change(log_prices: Floats, ticks: int) -> float:
    changes = log_prices[ticks:] - log_prices[:-ticks]
    return float(changes @ changes / len(changes))


def _noise_bound(log_prices: Floats, stride: int) -> float:
    """Bound the noise variance from above, by treating all moves over `stride` ticks as noise."""
    changes = log_prices[stride:] - log_prices[:-stride]
    # A column for each tick at which the thinned series can start.
    table = np.append(changes, np.zeros(-len(changes) % stride)).reshape(-1, stride)
    squares, moves = (table**2).sum(axis=0), (np.abs(table) > NO_MOVE).sum(axis=0)
    moved = moves > 0
    return float(np.mean(squares[moved] / (2 * moves[moved]))) if moved.any() else 0.0


def _lagged_products(returns: Floats, lags: int) -> Floats:
    """Sum the products of returns 0, 1, … `lags` ticks apart, at one cost for any `lags`."""
    from scipy.fft import irfft, next_fast_len, rfft

    # The padding keeps the day's end from wrapping round to its start.
    size = next_fast_len(len(returns) + lags, real=True)
    spectrum = rfft(returns, size)
    return np.asarray(irfft(spectrum.real**2 + spectrum.imag**2, size)[: lags + 1], np.float64)


def last_in_each(seconds: Floats, interval: float) -> Ints:
    """Find the last tick of each interval that has one. An interval includes its end."""
    return np.flatnonzero(np.diff(np.ceil(seconds / interval), append=np.inf))


def block_changes(log_prices: Floats, block: int) -> Floats:
    """Subtract each mean of `block` prices from the mean of the next `block`.

    Averaging shrinks the noise and keeps the move. Entry k compares the prices from tick
    ``k + block`` on with those before it.
    """
    # Summing changes, and not price levels, keeps the running total small and so precise.
    running = np.concatenate([[0], np.cumsum(log_prices[block:] - log_prices[:-block])])
    changes: Floats = (running[block:] - running[:-block]) / block
    return changes


def parzen(x: Floats) -> Floats:
    """Weigh lags from 1 at x = 0 down to 0 at x = 1, so that no variance is negative."""
    return np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)


def signature(
    seconds: Floats, log_prices: Floats, length: float, intervals: Sequence[float] | Floats
) -> Floats:
    """Compute the realized variance at each interval, in seconds; NaN past `length`.

    Noise makes it climb as the interval shrinks.

    An interval of whole seconds is averaged over every second at which its bars could start.
    Any other has bars from the open only. Before its first tick, a day rests at that price.
    """
    variances = np.full(len(intervals), np.nan)
    if len(log_prices) < _SIGNATURE_MIN_TICKS:
        return variances
    grid = _each_second(seconds, log_prices, length)
    for row, interval in enumerate(intervals):
        if interval > length:
            continue
        if interval == int(interval):
            changes = grid[int(interval) :] - grid[: -int(interval)]
            variances[row] = changes @ changes / len(changes) * length / interval
        else:
            changes = np.diff(log_prices[last_in_each(seconds, interval)], prepend=log_prices[0])
            variances[row] = changes @ changes
    return variances


def _each_second(seconds: Floats, log_prices: Floats, length: float) -> Floats:
    """Take the last price at or before each whole second of the session."""
    points = int(np.ceil(length)) + 1
    seen = np.bincount(np.ceil(seconds).astype(np.int64), minlength=points)[:points].cumsum()
    grid: Floats = log_prices[np.maximum(seen - 1, 0)]
    return grid
