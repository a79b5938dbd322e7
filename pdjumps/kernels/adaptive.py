"""The library's own detector: a volatility filter and a tail, both fitted to the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from pdjumps.errors import check_number
from pdjumps.kernels.detection import Detection, count_before, deviation_table, one_pass
from pdjumps.kernels.epochs import Epoch, season
from pdjumps.kernels.sample import Floats, Ints, Sample, thinned
from pdjumps.kernels.tails import Tail, fit_tail

# Memories of the exponential averages, in days.
_SCALES = (1 / 32, 1 / 8, 1 / 2, 2, 16)
_PILOT_SCALE = 1 / 4
# A move counts for at most this many times the pilot's average move.
_CLIP = 3.5
# Each average gets this much of the slowest, so that a few tiny moves cannot sink it.
_FLOOR = 0.1
# Volatility bursts right after real jumps, so the future is trusted less than the past.
_PAST_SHARE = 0.65
_FIT_MOVES = 15_000


class Fit(NamedTuple):
    """Log variance is `weights` · log averages + `level`; `tail` is what that leaves."""

    weights: Floats
    level: float
    tail: Tail


@dataclass(frozen=True)
class Adaptive:
    """Each return over a fitted spot volatility, against a fitted tail."""

    default_tod: ClassVar[str] = "shrunk"

    alpha: float = 0.01

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, 0, 1)

    def detect(self, sample: Sample, epochs: Sequence[Epoch], causal: bool) -> Detection:
        """Flag the returns that the fitted tail makes too rare."""
        seasonal = sample.series(season(sample, epochs))
        size = np.abs(sample.series(sample.returns)) / np.sqrt(seasonal)
        # Zero returns are passed over: after a stale stretch every move would be a jump.
        moves, earlier = size[size > 0], count_before(size > 0)
        lead = min(sample.slots, earlier[sample.span_of(epochs[0].source)[1]])
        past = _log_averages(moves, lead, sample.slots)
        future = None if causal else _log_averages(moves[::-1], lead, sample.slots)[:, ::-1]

        log_variance, critical = np.full(len(size), -np.inf), np.full(sample.days, np.nan)
        fitted = []
        for epoch in epochs:
            first, stop = sample.span_of(epoch.source)
            fit = epoch.fit or _fit(
                moves, past, future, earlier[first], earlier[stop], sample.slots
            )
            first, stop = sample.span_of(epoch.days)
            places = earlier[first:stop], earlier[first + 1 : stop + 1]
            log_variance[first:stop] = _blend(fit.weights, past, future, *places) + fit.level
            critical[epoch.days.start : epoch.days.stop] = fit.tail.critical(
                self.alpha, sample.slots
            )
            fitted.append(replace(epoch, fit=fit))
        deviation = deviation_table(sample, epochs, np.exp(log_variance), seasonal)
        return one_pass(sample, fitted, deviation, critical, partial(_pvalue, fitted, sample.slots))


def _running_average(values: Floats, memory: float) -> Floats:
    """Average each value with those before it, exponentially."""
    from scipy.signal import lfilter

    keep = np.exp(-1 / memory)
    average: Floats = lfilter([1 - keep], [1, -keep], values)
    young = average[: int(37 * memory)]
    young /= -np.expm1(-np.arange(1, len(young) + 1) / memory)
    return average


def _log_averages(moves: Floats, lead: int, slots: int) -> Floats:
    """Average the first 0, 1, … all of the moves at each time scale: scales × (moves + 1).

    The first `lead` moves are also played beforehand, so that the averages start settled.
    """
    played = np.concatenate([moves[:lead], moves])
    memory, clipped = max(5, _PILOT_SCALE * slots), played.copy()
    clipped[:lead] = np.minimum(played[:lead], _CLIP * np.median(played[:lead]))
    # The second pass keeps a bad print from raising the limit for its own rebound.
    for _ in range(2):
        limit = _CLIP * _running_average(clipped, memory)[lead - 1 : -1]
        np.minimum(moves, limit, out=clipped[lead:])
    averages = np.empty((len(_SCALES), len(moves) + 1))
    for row, scale in zip(averages, _SCALES, strict=True):
        row[:] = _running_average(clipped, max(2, scale * slots))[lead - 1 :]
    averages += _FLOOR * averages[-1]
    return np.log(averages, out=averages)


def _blend(
    weights: Floats, past: Floats, future: Floats | None, before: Ints, after: Ints
) -> Floats:
    """Combine the averages of the first `before` moves, and of all but the first `after`."""

    def side(averages: Floats, places: Ints) -> Floats:
        reach = averages[:, places[0] : places[-1] + 1]
        # Row by row, not a matrix product, whose rounding would depend on the rows that follow.
        total = np.zeros(reach.shape[1])
        for weight, row in zip(weights, reach, strict=True):
            total += weight * row
        combined: Floats = total[places - places[0]]
        return combined

    if future is None:
        return side(past, before)
    return _PAST_SHARE * side(past, before) + (1 - _PAST_SHARE) * side(future, after)


def _fit(
    moves: Floats, past: Floats, future: Floats | None, first: int, stop: int, slots: int
) -> Fit:
    """Fit non-negative weights by quasi-likelihood on a bounded subsample, then the tail."""
    from scipy.optimize import nnls

    places = np.arange(first, stop)
    some = thinned(places, _FIT_MOVES, slots)
    design = past[:, some]
    if future is not None:
        design = _PAST_SHARE * design + (1 - _PAST_SHARE) * future[:, some + 1]
    centre = design.mean(axis=1)
    design -= centre[:, None]

    # The ridge, worth a few dozen returns, pulls a short sample towards equal weights.
    prior = np.full(len(design), 1 / len(design))
    root = np.linalg.cholesky(np.einsum("in,jn->ij", design, design) + np.eye(len(design)))
    weights, level = prior, float(centre.mean()) + np.log(np.pi / 2) / 2
    for _ in range(4):
        fitted = np.einsum("i,in->n", weights, design)
        residual = (np.minimum(moves[some] * np.exp(-fitted - level), _CLIP) ** 2 - 1) / 2
        target = np.einsum("in,n->i", design, fitted + residual) + prior
        weights = nnls(root.T, np.linalg.solve(root, target))[0]
        level += float(residual.mean())
    # From log volatility to log variance.
    weights, level = 2 * weights, 2 * (level - float(weights @ centre))
    log_variance = _blend(weights, past, future, places, places + 1) + level
    tail = fit_tail(moves[first:stop] * np.exp(-log_variance / 2))
    return Fit(weights, level, tail)


def _pvalue(epochs: Sequence[Epoch], slots: int, statistic: Floats, days: Ints) -> Floats:
    pvalue = np.full(statistic.shape, np.nan)
    for epoch in epochs:
        own = ((days >= epoch.days.start) & (days < epoch.days.stop)).ravel()
        pvalue[own] = epoch.fit.tail.pvalue(statistic[own], slots)
    return pvalue
