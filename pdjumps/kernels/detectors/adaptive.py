"""The library's adaptive detector: a volatility filter and a tail, both fitted to the data.

A *move* is a non-zero absolute return with the time of day taken out. Running averages of the moves
at three time scales give the volatility, `tails` the critical value, and `releases` adjusts for
scheduled news. `sums` finds the moves that take two or three bars.

Two *pilot* averages serve only to cap the moves: the first averages the raw moves, the second the
moves capped by the first, and the three averages take the moves capped by the second. A *memory* is
the number of moves in which a weight falls by a factor of e. Moves run along an array's last axis.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from pdjumps.errors import check_number
from pdjumps.kernels.blocks import (
    Block,
    Packing,
    ReturnTests,
    State,
    Sums,
    run_average,
    take_per_asset,
)
from pdjumps.kernels.detection import Detection, Epoch, count_before, one_pass, pvalue_by_epoch
from pdjumps.kernels.detectors import sums as bar_sums
from pdjumps.kernels.detectors.releases import Releases, find_releases
from pdjumps.kernels.detectors.tails import Tail, fit_tail, tail_pvalue
from pdjumps.kernels.sample import Bools, Floats, Ints, Sample, thinned, upper_median

# The part of a day's false alarms spent on sums of bars. The tail is steep, so this raises a single
# bar's threshold by only 2%.
_SUM_SHARE = 0.15
# In a whole sample, log volatility goes this part of the way from its value before a bar to its
# value after.
_FUTURE_SHARE = 2 / 3
# Volatility bursts after a real jump and would hide it, so the moves that follow a return may
# raise its volatility by this factor at most, and not at all in a release slot.
_MOST_HINDSIGHT = 1.05
# A large move is thus judged mostly by its past, so the future has only this share in the fit.
_FUTURE_IN_FIT = 0.25
# Enough moves to settle three weights; more only cost time.
_FIT_MOVES = 7_500
# A causal fit looks back this far at most: a year shows each monthly release a dozen times.
_FIT_DAYS = 250
# Scoring steps in fitting the weights.
_FIT_STEPS = 3
# In fitting the weights a move counts for at most this many deviations, so jumps do not steer.
_FIT_CLIP = 3
# A causal fit errs more on later days than on the days it was fitted to, so its tail is widened:
#     spread² = _DRIFT × fitted spread² + _TOD_NOISE / days
# The first term allows for a changing market, and the second for the noise in the TOD factors.
_DRIFT, _TOD_NOISE = 1.025, 0.3

# Memories count moves and not time, since an average's noise depends on how many moves it holds.
# On a stock's 5-minute bars they follow a burst, the day and the month.
_MEMORIES = (8, 64, 2048)
# A bad print inflates the first pilot, which alone would let the rebound through uncapped.
_PILOT_MEMORIES = (64, 64)
# A move counts for at most this many average moves, so that one jump does not hide the next.
_CAP = 10
# An average starts on at least this many moves.
_FIRST_MOVES = 64
# The share of each average that one more move leaves in place.
_KEEP = np.exp(-1 / np.array(_MEMORIES))


@dataclass(frozen=True)
class Adaptive:
    """Each return, and each sum of two or three, over a fitted volatility, against a fitted tail.

    The keys of its state, each with assets on the first axis, are:

    - ``pilots`` (2) and ``averages`` (3): the running averages of the moves.
    - ``weights`` (3) and ``level``: log volatility is weights · log averages + level.
    - ``cut`` (slots): the multiplier of variance in `Releases`.
    - ``draws`` (slots) and ``sum_draws``: 1 / the share of the day's false alarms that a slot's
      return has, and that one sum has.
    - ``critical`` (slots) and ``sum_critical``: their thresholds, in standard deviations.
    - ``scale`` and ``log_chances`` (251): the fitted `Tail`, and its table.
    - ``breaks`` (slots) and ``recent`` (5 × 2): see `count_breaks` and `no_recent_bars`.
    """

    default_tod: ClassVar[str] = "shrunk"

    alpha: float = 0.01

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, 0, 1)

    def detect(self, sample: Sample, epoch: Epoch) -> Detection:
        """Flag the returns, and the largest bars of the sums, that the tail makes too rare."""
        moves = _Deseasonalised.of(sample, epoch.tod)
        before, after = _volatility_on_both_sides(moves, sample.slots)
        releases = find_releases(moves.over(before), moves.slot[moves.moved], epoch.tod)
        most = np.where(releases.marked, 1, _MOST_HINDSIGHT)[moves.slot]
        volatility = _blend(before, after, most)
        fit = self._limits(fit_tail(moves.over(volatility)), releases)

        seasonal = moves.seasonal * fit["cut"][0][moves.slot]
        deviation = volatility * np.sqrt(seasonal)
        alone = deviation * fit["critical"][0][moves.slot]
        bars = bar_sums.BarSeries(moves.returns, seasonal, _places(sample), before, alone)

        def is_rarer(sum_statistic: Floats, positions: Ints) -> Bools:
            statistic = moves.returns[positions] / deviation[positions]
            draws = fit["draws"][0][moves.slot[positions]]
            return _chance(fit, sum_statistic, fit["sum_draws"]) <= _chance(fit, statistic, draws)

        critical = fit["sum_critical"][0]
        threshold, sums = bar_sums.on_largest_bar(bars, after, _blend, critical, is_rarer)
        return self._detection(sample, [replace(epoch, fit=fit)], deviation, threshold, sums)

    def unfitted(self, blank: Sample) -> State:
        """Give placeholders of the right shapes."""
        ones = np.ones(blank.slots)
        return {
            **self._limits(Tail(0, 1), Releases(ones < 0, ones, ones / len(ones))),
            **bar_sums.no_recent_bars(),
            "breaks": bar_sums.count_breaks(blank)[None],
            "pilots": np.ones((1, len(_PILOT_MEMORIES))),
            "averages": np.ones((1, len(_MEMORIES))),
            "weights": np.zeros((1, len(_MEMORIES))),
            "level": np.zeros(1),
        }

    def learn(self, past: Sample, tod: Floats, bar_alpha: float, first: bool) -> State:
        """Fit on past days. The averages start again from where those days leave them."""
        moves = _Deseasonalised.of(past.between(max(past.days - _FIT_DAYS, 0), past.days), tod)
        sizes, slots = moves.sizes, len(tod)
        pilots, capped = _capped(sizes)
        log_averages = _log_averages(capped)
        design = thinned(log_averages[:, :-1], _FIT_MOVES, slots)
        weights, level = _fit_weights(design, thinned(sizes, _FIT_MOVES, slots))
        standardised = sizes / _volatility(weights[:, None], level, log_averages[:, :-1])
        spread, scale = fit_tail(standardised)
        tail = Tail(math.sqrt(spread**2 * _DRIFT + _TOD_NOISE * slots / len(sizes)), scale)
        return {
            **self._limits(tail, find_releases(standardised, moves.slot[moves.moved], tod)),
            "pilots": pilots[None],
            "averages": np.exp(log_averages[None, :, -1]),
            "weights": weights[None],
            "level": np.array([level]),
        }

    def judge(self, state: State, block: Block, seasonal: Floats) -> tuple[State, ReturnTests]:
        """Update the averages, and test each return, and the sums that it ends, against them."""
        size, slots = np.abs(block.returns), state["cut"].shape[1]
        moves = Packing(size > 0)
        pilots, capped = _run_pilots(state["pilots"].T, moves.pack(size / np.sqrt(seasonal)))
        path = _run_averages(state["averages"].T, capped)
        volatility = _volatility(
            state["weights"].T[:, :, None], state["level"][:, None], np.log(path)
        )
        before = take_per_asset(volatility, moves.before)

        slot = block.column % slots
        critical, breaks = (take_per_asset(state[name], slot) for name in ("critical", "breaks"))
        cut_seasonal = seasonal * take_per_asset(state["cut"], slot)
        deviation = before * np.sqrt(cut_seasonal)
        place = bar_sums.places(block.day, block.column, breaks, block.span == 1, slots)
        bars = bar_sums.BarSeries(block.returns, cut_seasonal, place, before, deviation * critical)
        changed, threshold, sums = bar_sums.on_last_bar(
            state, bars, block.span > 0, deviation, state["sum_critical"]
        )
        last = np.s_[:, np.arange(len(size)), moves.total[:, 0]]
        changed |= {"pilots": pilots[last].T, "averages": path[last].T}
        return changed, ReturnTests(seasonal, deviation, threshold, size > threshold, sums)

    def pvalue(self, state: State, statistic: Floats, column: Ints, sums: Sums | None) -> Floats:
        """Take the smaller p-value of each return and of its sum. A merged return has 1."""
        draws = take_per_asset(state["draws"], column % state["draws"].shape[1])
        pvalue = _chance(state, statistic, draws)
        if sums is None:
            return pvalue
        if np.count_nonzero(sums.statistic):
            pvalue = np.minimum(pvalue, _chance(state, sums.statistic, state["sum_draws"][:, None]))
        return np.maximum(pvalue, sums.merged)

    def report(self, sample: Sample, epochs: Sequence[Epoch], tests: ReturnTests) -> Detection:
        """Build the detection from the causal deviations and thresholds."""
        sums = None if tests.sums is None else tests.sums.part(0)
        return self._detection(sample, epochs, tests.deviation[0], tests.threshold[0], sums)

    def _detection(
        self,
        sample: Sample,
        epochs: Sequence[Epoch],
        deviation: Floats,
        threshold: Floats,
        sums: Sums | None,
    ) -> Detection:
        # With one draw and no sums, the p-value of a day becomes the p-value of a single return.
        alone = [replace(epoch, fit=epoch.fit | {"draws": np.ones((1, 1))}) for epoch in epochs]
        found = one_pass(self, sample, epochs, deviation, threshold, sums)
        return replace(found, bar_pvalue=partial(pvalue_by_epoch, self, alone, sample, None))

    def _limits(self, tail: Tail, releases: Releases) -> State:
        """Share a day's false alarms among the slots and the sums, and find each one's limit."""
        draws = 1 / (releases.alarm_share * (1 - _SUM_SHARE))
        sum_draws = np.array(len(draws) * len(bar_sums.LENGTHS) / _SUM_SHARE)
        parts = {
            "cut": releases.limited_by(tail).cut,
            "draws": draws,
            "critical": tail.critical(self.alpha, draws),
            "sum_draws": sum_draws,
            "sum_critical": tail.critical(self.alpha, sum_draws),
            "scale": tail.scale,
            "log_chances": tail.log_chances(),
        }
        return {name: np.array([part], float) for name, part in parts.items()}


class _Deseasonalised(NamedTuple):
    """A sample's returns in time order, with the time of day taken out.

    Attributes
    ----------
    returns, seasonal, slot
        Each return, its variance as a multiple of an average interval's, and its slot.
    moved
        Whether the return is not zero.
    sizes
        The moves: |return| / √seasonal, for the non-zero returns only.
    """

    returns: Floats
    seasonal: Floats
    slot: Ints
    moved: Bools
    sizes: Floats

    @classmethod
    def of(cls, sample: Sample, tod: Floats) -> _Deseasonalised:
        returns = sample.series(sample.returns)
        seasonal = sample.series(sample.over_spans(tod / tod.mean()))
        slot = sample.series(np.tile(np.arange(sample.width) % sample.slots, (sample.days, 1)))
        size = np.abs(returns) / np.sqrt(seasonal)
        # Zero returns are passed over: after a stale stretch every move would be a jump.
        moved = size > 0
        return cls(returns, seasonal, slot, moved, size[moved])

    def over(self, volatility: Floats) -> Floats:
        """Standardise the moves, given a volatility for every return."""
        return self.sizes / volatility[self.moved]


def _capped(sizes: Floats) -> tuple[Floats, Floats]:
    """Give the pilots after the last move, and the capped moves."""
    pilots, capped = _run_pilots(_starting_levels(sizes, _PILOT_MEMORIES), sizes)
    return pilots[:, -1].copy(), capped


def _log_averages(capped: Floats) -> Floats:
    """Give the logs of the averages after 0, 1, … all of the capped moves."""
    path = _run_averages(_starting_levels(capped, _MEMORIES), capped)
    return np.log(path, out=path)


def _volatility(weights: Floats, level: Floats | float, log_averages: Floats) -> Floats:
    """Mix the log averages, which run along the first axis, into a volatility."""
    # Not a matrix product, whose rounding would depend on the moves that follow.
    mix: Floats = np.add.reduce(weights * log_averages) + level
    # Weights fitted on calm days ignore the quickest average, and would flag much of a sudden wild
    # day. So that average, which is 0.8 deviations in calm times, is also a floor.
    np.maximum(mix, log_averages[0], out=mix)
    return np.exp(mix, out=mix)


def _volatility_on_both_sides(moves: _Deseasonalised, slots: int) -> tuple[Floats, Floats]:
    """Estimate each return's volatility from the moves before it, and from those after it."""
    capped = _capped(moves.sizes)[1]
    # Entry k of `past` has the moves before move k, and entry k of `future` has all the others.
    past, future = _log_averages(capped), _log_averages(capped[::-1])[:, ::-1]
    some = partial(thinned, limit=_FIT_MOVES, period=slots)
    design = (1 - _FUTURE_IN_FIT) * some(past[:, :-1]) + _FUTURE_IN_FIT * some(future[:, 1:])
    weights, level = _fit_weights(design, some(moves.sizes))
    earlier = count_before(moves.moved)
    before, after = (_volatility(weights[:, None], level, side) for side in (past, future))
    return before[earlier[:-1]], after[earlier[1:]]


def _blend(before: Floats, after: Floats, most: Floats | float = _MOST_HINDSIGHT) -> Floats:
    """Let a calm future lower the volatility, and a wild one raise it by a factor of `most`."""
    blended: Floats = before * np.minimum((after / before) ** _FUTURE_SHARE, most)
    return blended


def _places(sample: Sample) -> Ints:
    """Give the `places` of a sample's returns, in time order."""
    day, column = np.arange(sample.days)[:, None], np.arange(sample.width)
    is_single = np.ones(sample.returns.shape, bool)
    is_single.ravel()[sample.long_cells] = False
    breaks = bar_sums.count_breaks(sample)[column % sample.slots]
    return sample.series(bar_sums.places(day, column, breaks, is_single, sample.slots))


def _chance(state: State, statistic: Floats, draws: Floats) -> Floats:
    """Find the chance that the largest of `draws` statistics is as large as each one given."""
    return tail_pvalue(np.abs(statistic) / state["scale"][:, None], state["log_chances"], draws)


def _fit_weights(design: Floats, sizes: Floats) -> tuple[Floats, float]:
    """Fit non-negative weights on the log averages, and a constant, by quasi-likelihood.

    `design` is averages × moves. Each step linearises the Gaussian likelihood of the `sizes` in
    their log volatility, and solves the resulting ridge regression with weights ≥ 0.
    """
    from scipy.optimize import nnls

    centre = design.mean(axis=1)
    design = design - centre[:, None]
    # The ridge, worth a few dozen returns, pulls a short sample towards equal weights.
    prior = np.full(len(design), 1 / len(design))
    root = np.linalg.cholesky(design @ design.T + np.eye(len(design)))
    weights, level = prior, float(centre.mean()) + np.log(np.pi / 2) / 2
    for _ in range(_FIT_STEPS):
        fitted = weights @ design
        residual = (np.minimum(sizes * np.exp(-fitted - level), _FIT_CLIP) ** 2 - 1) / 2
        target = design @ (fitted + residual) + prior
        weights = nnls(root.T, np.linalg.solve(root, target))[0]
        level += float(residual.mean())
    return weights, level - float(weights @ centre)


def _starting_levels(moves: Floats, memories: Sequence[int]) -> Floats:
    """Start each average at the capped mean of the first moves that it would remember."""
    head = moves[: max(_FIRST_MOVES, *memories)]
    head = np.minimum(head, _CAP * upper_median(head))
    return np.array([head[: max(_FIRST_MOVES, memory)].mean() for memory in memories])


def _run_pilots(pilots: Floats, moves: Floats) -> tuple[Floats, Floats]:
    """Give the pilots after 0, 1, … all of the moves, and the capped moves."""
    path, capped = _started(pilots, moves), moves
    for pilot, memory in zip(path, _PILOT_MEMORIES, strict=True):
        run_average(pilot, capped, math.exp(-1 / memory))
        capped = np.minimum(moves, _CAP * pilot[..., :-1])
    return path, capped


def _run_averages(averages: Floats, capped: Floats) -> Floats:
    """Give the averages after 0, 1, … all of the capped moves."""
    path = _started(averages, capped)
    run_average(path, capped, _KEEP.reshape(-1, *[1] * capped.ndim))
    return path


def _started(levels: Floats, moves: Floats) -> Floats:
    """Make a path that has room for the moves, and `levels` as its first entry."""
    path = np.empty((*levels.shape, moves.shape[-1] + 1))
    path[..., 0] = levels
    return path
