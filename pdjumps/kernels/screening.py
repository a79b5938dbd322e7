"""Measures of what would break an estimate: wild prints, idle bars and quiet hours."""

from __future__ import annotations

import numpy as np

from pdjumps.kernels.sample import NO_CELLS, Bools, Floats, Ints, Sample, divide, thinned
from pdjumps.kernels.ticks.variances import signature

# Returns beyond this many robust deviations are outliers, and would swamp the estimates...
OUTLIER_DEVIATIONS = 50
# ...if together they make more than this share of the sum of squared returns.
OUTLIER_SHARE = 0.25
# Under this many deviations, a threshold flags ordinary returns most weeks.
LEAST_DEVIATIONS = 3
# A normal variable's standard deviation over its median absolute value.
MEDIAN_TO_DEVIATION = 1.4826
# In a short sample some slot's threshold is low by chance. So low thresholds are reported only if
# one slot is low by this many sampling errors, each 1 / √days of the threshold...
_ERRORS_ALONE = 2.5
# ...or if most of `_RUN_BARS` adjacent slots are low by `_ERRORS_IN_RUN` sampling errors.
_RUN_BARS, _ERRORS_IN_RUN = 5, 0.5
# A slot is "often flagged" from `_OFTEN_DAYS` flags, if that is `_OFTEN_SHARE` of the days or more.
_OFTEN_DAYS, _OFTEN_SHARE = 5, 0.01
# In measuring such a slot, returns are capped at this many thresholds, so one crash cannot decide.
_MOST_THRESHOLDS = 2
# A sum of returns this small is a rounding error.
_NO_MOVE = 1e-12
# Enough returns to tell their typical size.
_PROBED_RETURNS = 5_000
# Enough days to give the signature within a few percent.
_SIGNATURE_DAYS = 40
# Activity changes by at least this factor at a market's open and close.
_BUSY_CONTRAST = 1.2
# The least time from a market's open to its close.
_SHORTEST_SESSION_HALF_HOURS = 6
# Enough days to show the open and the close.
_ACTIVITY_DAYS = 250
# `better_shift` and `autocorrelation` cap a move at this many mean moves, so jumps do not decide.
_LARGEST_MOVE = 5
# A user's factors misfit if shifting them, or using flat ones, raises the log likelihood per return
# by this much. Factors borrowed from a similar asset stay under both limits.
_PLAIN_SHIFT_GAIN, _PLAIN_FLAT_GAIN = 0.02, 0.1
# The gain in log likelihood, summed over all returns, that volatility bursts can give by chance.
_CHANCE_GAIN = 40


def find_outliers(sample: Sample) -> Ints:
    """Find the returns beyond 50 robust deviations, if they pass a quarter of Σr²."""
    returns = sample.returns.ravel()
    some = np.abs(thinned(returns, _PROBED_RETURNS, sample.width))
    if not some.any():
        return NO_CELLS
    limit = OUTLIER_DEVIATIONS * MEDIAN_TO_DEVIATION * np.median(some[some > 0])
    if max(returns.max(), -returns.min()) <= limit:
        return NO_CELLS
    cells = np.flatnonzero(np.abs(returns) > limit)
    swamps = np.square(returns[cells]).sum() > OUTLIER_SHARE * np.square(returns).sum()
    return cells if swamps else NO_CELLS


def fit_for_estimates(sample: Sample, screen: bool) -> tuple[Sample, Ints]:
    """Keep what ᾱ and TOD may use: single intervals, less the outliers (also returned)."""
    singles = sample.without(sample.long_cells)
    outliers = find_outliers(singles) if screen else NO_CELLS
    return singles.without(outliers), outliers


def idle_bars(sample: Sample) -> tuple[int, int, int]:
    """Count the returns, those exactly zero, and the bars missing inside them."""
    returns = sample.returns.size - len(sample.empty)
    zeros = int(np.count_nonzero(sample.returns == 0)) - len(sample.empty)
    return returns, zeros, int(sample.long_spans.sum()) - len(sample.long_spans)


def idle_share_if_merged(sample: Sample, bars: int) -> float:
    """Find the share of bars with no move, were each `bars` of them made one."""
    merged = np.add.reduceat(sample.returns, np.arange(0, sample.width, bars), axis=1)
    return float(np.mean(np.abs(merged) < _NO_MOVE))


def low_thresholds(
    singles: Sample, threshold: Floats, tod: Floats, sigma2: Floats, jumps: Ints
) -> Bools:
    """Mark the slots whose threshold is under 3 standard deviations of the slot's returns.

    `threshold` is by slot, for a day with σ = 1. `sigma2` is by day, and `jumps` are cells.
    """
    deviations = threshold / np.sqrt(tod / tod.mean() * singles.delta)
    error = 1 / np.sqrt(singles.days)
    alone = deviations * (1 + _ERRORS_ALONE * error) < LEAST_DEVIATIONS
    lowish = deviations * (1 + _ERRORS_IN_RUN * error) < LEAST_DEVIATIONS
    together = np.convolve(lowish, np.ones(_RUN_BARS)) > _RUN_BARS / 2
    low: Bools = (deviations < LEAST_DEVIATIONS) & (alone.any() or together.any())
    # TOD leaves out large returns, so it understates a slot that is often wild. For the slots often
    # flagged, measure the mean of (return / threshold)² directly, and compare it with 1 / 3².
    flagged = np.bincount(jumps % singles.width, minlength=singles.width)[: singles.slots]
    often = np.flatnonzero(flagged >= max(_OFTEN_DAYS, _OFTEN_SHARE * singles.days))
    ratio = divide(singles.returns[:, often] ** 2, np.outer(sigma2, threshold[often] ** 2))
    mean = divide(
        np.nansum(np.minimum(ratio, _MOST_THRESHOLDS**2), axis=0), singles.slot_counts[often]
    )
    low[often] |= mean > LEAST_DEVIATIONS**-2
    return low


def busy_slots(sample: Sample, window: int) -> range | None:
    """Find regular hours among extended ones: from the day's sharpest rise to its sharpest fall.

    Activity is compared over the `window` slots, half an hour, before and after each time. None
    means that there is no clear rise and fall.
    """
    # The median ignores bad prints and earnings, and is zero where bars are mostly missing.
    some_days = thinned(sample.returns.T, _ACTIVITY_DAYS, 1)[: sample.slots]
    activity = np.median(np.abs(some_days), axis=1)
    sums = np.convolve(activity, np.ones(window), "valid")
    # Adding the mean keeps a change between two quiet hours from giving a large ratio.
    sums += sums.mean()
    rise = divide(sums[window:], sums[: len(sums) - window])
    shortest = _SHORTEST_SESSION_HALF_HOURS * window
    if len(rise) <= shortest or np.isnan(rise).any():
        return None
    start = int(rise[:-shortest].argmax())
    stop = start + shortest + int(rise[start + shortest :].argmin())
    is_clear = min(rise[start], 1 / rise[stop]) > _BUSY_CONTRAST
    return range(start + window, stop + window) if is_clear else None


def better_shift(sample: Sample, tod: Floats) -> int | None:
    """Find by how many slots some factors should move to fit plainly better than they do.

    Zero means that flat factors would, and None that the factors fit well enough.
    """
    size = np.abs(sample.without(sample.long_cells).returns[:, : sample.slots])
    counts = np.count_nonzero(size, axis=0)
    # Each move is divided by its day's mean move, and capped so that jumps do not decide.
    relative = divide(size * np.count_nonzero(size, axis=1)[:, None], size.sum(axis=1)[:, None])
    squares = np.nansum(np.minimum(relative, _LARGEST_MOVE) ** 2, axis=0)
    total = counts.sum()
    if total < sample.slots:
        return None

    def at_each_shift(of_slots: Floats, of_factors: Floats) -> Floats:
        spectrum = np.fft.rfft(of_slots) * np.fft.rfft(of_factors).conj()
        return np.fft.irfft(spectrum, sample.slots) / float(total)

    # The Gaussian log likelihood per return at every circular shift of the factors f, with the
    # overall level fitted: −(log mean(r² / f) + mean log f) / 2.
    fit = -(np.log(at_each_shift(squares, 1 / tod)) + at_each_shift(1.0 * counts, np.log(tod))) / 2
    flat = -np.log(squares.sum() / total) / 2
    by_chance, best = _CHANCE_GAIN / total, int(fit.argmax())
    if fit[best] - max(fit[0], flat) > _PLAIN_SHIFT_GAIN + by_chance:
        return (best + sample.slots // 2) % sample.slots - sample.slots // 2
    return 0 if flat - fit[0] > _PLAIN_FLAT_GAIN + by_chance else None


def autocorrelation(sample: Sample) -> float:
    """Correlate neighbouring returns, capped so that a bad print and its rebound do not decide.

    A negative correlation is moved three standard errors towards 0, but not past it, since a few
    days can show one by chance.
    """
    moves = np.abs(thinned(sample.returns.ravel(), _PROBED_RETURNS, sample.width))
    cap = _LARGEST_MOVE * moves[moves > 0].mean() if moves.any() else np.inf
    capped = np.clip(sample.returns, -cap, cap)
    products = np.einsum("ij,ij->", capped[:, 1:], capped[:, :-1])
    correlation = products / np.einsum("ij,ij->", capped, capped)
    return float(min(correlation + 3 / np.sqrt(np.count_nonzero(capped)), max(correlation, 0)))


def signature_of_bars(sample: Sample, bars: Ints) -> Floats:
    """Compute the mean daily realized variance at each sampling interval in `bars`."""
    days = thinned(sample.returns.T, _SIGNATURE_DAYS, 1).T
    # Treat each bar as a tick one second after the last, so that the ticks' `signature` applies.
    seconds, paths = np.arange(sample.width + 1.0), np.pad(days.cumsum(axis=1), ((0, 0), (1, 0)))
    mean: Floats = np.mean(
        [signature(seconds, path, sample.width, bars.tolist()) for path in paths], axis=0
    )
    return mean
