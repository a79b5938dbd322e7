"""Time-of-day (TOD) factors: each slot's variance, relative to the other slots'.

Two arguments recur. `singles` is a sample without the returns that span missing bars. `scaled` is
slots × days: returns over their day's volatility, NaN where zero or missing. WSD is the weighted
standard deviation of Boudt, Croux and Laurent.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pdjumps.errors import InputError, check_number
from pdjumps.kernels.measures.daily import bipower
from pdjumps.kernels.sample import Bools, Floats, Ints, Sample, divide, thinned

# With fewer days than this, factors cannot be estimated.
FEWEST_DAYS = 3
# With fewer days than this, their noise raises false alarms.
ENOUGH_DAYS = 20
# The 99% point and the median of a squared standard normal, Z².
_CHI2_99, _CHI2_MEDIAN = 6.635, 0.4549
# 1 / E[Z² | Z² ≤ _CHI2_99]: restores a variance estimated without the largest 1% of squares.
_TRUNCATION_LOSS = 1.081
# A difference of two sums that is under this share of them is rounding error, and counts as 0.
_ROUNDING = 1e-12
# The smooth curve has `_WAVES` pairs of sine waves, or twice as many from `_LONG_DAY_BARS` slots.
_WAVES, _LONG_DAY_BARS = 4, 150
# Scoring steps in one fit of the curve: enough for it to settle.
_FIT_STEPS = 8
# How often the curve is refitted without the returns that the last fit finds too large.
_PASSES = 3
# The cap on a slot's residual, variance / fitted − 1, so that one wild slot cannot bend the curve.
_MOST_PULL = 10
# n × the variance of log WSD² from n normal returns, at its efficiency of about 69%.
_WSD_NOISE = 2.9
# Medians that only set a cut-off are taken from at most this many days, since sorting is slow.
# The days are drawn so as to fall on every weekday, in a week of 5 days or of 7.
_MEDIAN_DAYS, _WEEK_DAYS = 500, 5 * 7


@dataclass(frozen=True)
class Truncation:
    """The constants of ᾱ and of Bollerslev and Todorov's cut-off."""

    bipower_scale: float = 3.0
    truncation_power: float = 0.49

    def __post_init__(self) -> None:
        check_number("bipower_scale", self.bipower_scale)
        check_number("truncation_power", self.truncation_power)

    def bar_alpha(self, singles: Sample) -> float:
        """Compute ᾱ = `bipower_scale` × √(bipower variation of an average day)."""
        if singles.mean_bipower == 0:
            raise InputError(
                "No two returns in a row both move, so volatility cannot be estimated. If most "
                "bars are missing or stale, use a coarser interval=; if there is only one return "
                "between breaks, use finer bars."
            )
        return self.bipower_scale * float(np.sqrt(singles.mean_bipower))


class Factors(NamedTuple):
    """For each slot, its TOD factor, and whether all its returns were too large to be used."""

    tod: Floats
    all_jumps: Bools


def estimate(name: str, singles: Sample, truncation: Truncation) -> Factors:
    """Estimate TOD, interpolating the slots that the data say too little about."""
    counts = singles.slot_counts[: singles.slots]
    # A slot needs 10 returns, or half as many as the fullest slot. With fewer, its factor would
    # pass its noise on to every return that spans the slot.
    enough = counts >= max(1, min(10, counts.max() / 2))
    if name == "bollerslev_todorov":
        raw = _bollerslev_todorov(singles, truncation)
        return Factors(_interpolated(raw, enough), enough & np.isnan(raw))
    tod = _interpolated(_STANDARDIZED_ESTIMATORS[name](_standardized(singles)), enough)
    return Factors(tod / tod.mean(), np.zeros(len(tod), bool))


def _interpolated(tod: Floats, enough: Bools | bool = True) -> Floats:
    """Interpolate the factors that are NaN, zero or without `enough` data; 1 if all are."""
    known = np.flatnonzero((tod > 0) & enough)
    if not len(known):
        return np.ones(len(tod))
    filled: Floats = np.interp(np.arange(len(tod)), known, tod[known])
    return filled


def _bollerslev_todorov(singles: Sample, truncation: Truncation) -> Floats:
    """Compute (number of small returns) × (the slot's mean small r²) / (Σr² of all returns).

    A return is small if |r| ≤ ᾱ · slots^(−truncation_power). A slot with none gets NaN.
    """
    returns, width = singles.returns, singles.width
    cutoff = truncation.bar_alpha(singles) * singles.slots**-truncation.truncation_power
    large = np.flatnonzero((returns > cutoff) | (returns < -cutoff))
    columns = large % width
    squares = np.einsum("ij,ij->j", returns, returns)
    kept_squares = squares - np.bincount(columns, returns.ravel()[large] ** 2, width)
    kept_squares[kept_squares < _ROUNDING * squares] = 0
    kept = singles.slot_counts - np.bincount(columns, minlength=width)
    return divide(kept.sum() * kept_squares / squares.sum(), kept)[: singles.slots]


def _standardized(singles: Sample) -> Floats:
    """Scale returns by their day's bipower volatility: slots × days, NaN for zeros."""
    packed, counts = singles.packed(singles.returns)
    scale = divide(1.0, np.sqrt(divide(bipower(np.abs(packed)), counts)))
    moves = np.count_nonzero(packed, axis=1)
    # A day with under five moves, and fewer than the median day, has no reliable volatility.
    scale[moves < min(5, np.median(moves))] = np.nan
    scaled = np.multiply(singles.returns[:, : singles.slots].T, scale, order="C")
    scaled[scaled == 0] = np.nan
    return scaled


def _kept_mean(squares: Floats, limit: Floats | float) -> tuple[Floats, Ints]:
    """Average and count each slot's squares that are at most `limit`, passing over NaN."""
    keep = squares <= np.reshape(limit, (-1, 1))
    counts = np.count_nonzero(keep, axis=1)
    return divide(np.where(keep, squares, 0).sum(axis=1), counts), counts


def _sd(scaled: Floats) -> Floats:
    return _kept_mean(scaled**2, np.inf)[0]


def _shortest_half(scaled: Floats) -> Floats:
    """Square each slot's shortest range that holds half its values; scale to mean 1."""
    ordered = np.sort(scaled, axis=1)
    half = np.count_nonzero(~np.isnan(scaled), axis=1) // 2
    starts = np.arange((ordered.shape[1] + 1) // 2)
    ranges = np.take_along_axis(ordered, starts + half[:, None], 1) - ordered[:, : len(starts)]
    squares = _interpolated(np.fmin.reduce(ranges, axis=1) ** 2)
    normalized: Floats = squares / squares.mean()
    return normalized


def _wsd(scaled: Floats) -> Floats:
    """Average each slot's squares under 6.635 times its shortest-half variance."""
    # WSD's consistency constants cancel when the factors are scaled to mean 1.
    return _kept_mean(scaled**2, _CHI2_99 * _shortest_half(scaled))[0]


@lru_cache
def _fourier_design(slots: int) -> Floats:
    """Build a quadratic trend and sine waves, never more terms than half the slots."""
    position = (np.arange(slots) + 0.5) / slots
    pairs = _WAVES if slots < _LONG_DAY_BARS else 2 * _WAVES
    angles = 2 * np.pi * np.outer(position, np.arange(1, pairs + 1))
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(slots, -1)
    design = np.column_stack([np.vander(position - 0.5, 3, increasing=True), waves])
    return design[:, : max(1, slots // 2)]


def _smooth(variance: Floats, counts: Ints) -> Floats:
    """Fit a log-linear Fourier curve to slot variances by Gaussian quasi-likelihood."""
    known = variance > 0
    if known.sum() < 3:
        return np.ones(len(variance))
    design = _fourier_design(len(variance))[known, : known.sum() // 2]
    weights = np.sqrt(counts[known])
    solver = np.linalg.pinv(design * weights[:, None]) * weights
    fitted = design @ (solver @ np.log(variance[known]))
    for _ in range(_FIT_STEPS):
        residual = np.minimum(variance[known] * np.exp(-fitted) - 1, _MOST_PULL)
        fitted = fitted + design @ (solver @ residual)
    curve = np.zeros(len(variance))
    curve[known] = np.exp(fitted)
    return _interpolated(curve)


def _median_variance(squares: Floats) -> tuple[Floats, Ints]:
    """Estimate each slot's variance from the median of its squares, and count them."""
    counts = np.count_nonzero(~np.isnan(squares), axis=1)
    medians = np.sort(squares, axis=1)[np.arange(len(counts)), np.maximum(counts - 1, 0) // 2]
    return medians / _CHI2_MEDIAN, counts


def _refitted(curve: Floats, squares: Floats) -> Floats:
    """Fit the smooth curve again, without the squares that it finds too large."""
    return _TRUNCATION_LOSS * _smooth(*_kept_mean(squares, _CHI2_99 * curve))


def _fourier(scaled: Floats) -> Floats:
    """Fit the smooth curve to the slots' medians, then refit it to their truncated means."""
    squares = scaled**2
    curve = _smooth(*_median_variance(squares))
    for _ in range(_PASSES):
        curve = _refitted(curve, squares)
    return curve


def _shrunk(scaled: Floats) -> Floats:
    """Pull a truncated variance towards a Fourier curve as far as its noise explains.

    With excess = log(variance / curve), a slot keeps signal / (signal + noise) of its excess. Noise
    is the sampling variance of the excess, and signal its variance across slots beyond the noise.
    No slot is lowered by more than two standard errors.
    """
    squares = scaled**2
    rough, counts = _median_variance(thinned(squares, _MEDIAN_DAYS, _WEEK_DAYS))
    curve = _refitted(_smooth(rough, counts), squares)
    # The wider limit lets a scheduled release stand out from the curve.
    variance, counts = _kept_mean(squares, _CHI2_99 * np.fmax(curve, rough))
    known = variance > 0
    if not known.any():
        return curve
    excess = np.log(_TRUNCATION_LOSS * variance[known] / curve[known])
    noise = _WSD_NOISE / counts[known]
    signal = max(0.0, float(np.average(excess**2 - noise, weights=1 / noise)))
    shrunk = excess * signal / (signal + noise)
    curve[known] *= np.exp(np.maximum(shrunk, excess - 2 * np.sqrt(noise)))
    return curve


_STANDARDIZED_ESTIMATORS: dict[str, Callable[[Floats], Floats]] = {
    "sd": _sd,
    "wsd": _wsd,
    "fourier": _fourier,
    "shrunk": _shrunk,
}
ESTIMATORS = ("bollerslev_todorov", *_STANDARDIZED_ESTIMATORS)


def pool(samples: Sequence[Sample], columns: Sequence[Ints], slots: int) -> Sample:
    """Stack several assets' days on shared slots, each asset scaled to unit volatility.

    ``columns[a]`` gives the shared slot of each slot of asset a.
    """
    tables = []
    for sample, shared_slots in zip(samples, columns, strict=True):
        table = np.full((sample.days, slots), np.nan)
        scaled = divide(sample.returns, np.sqrt(sample.mean_bipower / sample.slots))
        table[:, shared_slots] = np.where(sample.observed(), scaled, np.nan)[:, : sample.slots]
        tables.append(table)
    stacked = np.concatenate(tables)
    return replace(
        samples[0],
        returns=np.nan_to_num(stacked),
        slots=slots,
        empty=np.flatnonzero(np.isnan(stacked)),
        after_break=columns[0][samples[0].after_break],
    )


def log_standard_error(sample: Sample, jumps: Ints) -> Floats:
    """Estimate the error of each slot's log factor from how its squared returns vary by day."""
    squares = _standardized(sample.without(np.union1d(jumps, sample.long_cells))) ** 2
    mean, counts = _kept_mean(squares, np.inf)
    variance = divide(_kept_mean(squares**2, np.inf)[0], mean**2) - 1
    return np.sqrt(divide(np.maximum(variance, 0), counts - 1))
