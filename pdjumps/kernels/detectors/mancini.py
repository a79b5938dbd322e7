"""Mancini's recursive threshold (arXiv:2508.18876), on a whole sample and in a causal form.

A causal round estimates σ from the last day's worth of non-zero returns that it *keeps*. Round 1
keeps those under the raw threshold. A later round keeps those that no earlier round has flagged.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from pdjumps.errors import InputError, check_number
from pdjumps.kernels.blocks import Block, ReturnTests, State, Sums
from pdjumps.kernels.detection import (
    Detection,
    Epoch,
    count_before,
    daily_variance_by_epoch,
    deviation_table,
    season,
    seasonal_table,
)
from pdjumps.kernels.measures.daily import bipower
from pdjumps.kernels.sample import NO_CELLS, Bools, Floats, Ints, Sample, divide
from pdjumps.kernels.screening import LEAST_DEVIATIONS

SIZE_METHODS = ("return", "shifted", "random")
# A day is reported as wild if round 1 kept under this share of its variance...
_COLLAPSED_VARIANCE = 0.5
# ...and flagged this many ordinary moves. Adjacent true jumps raise the bipower variation, so a few
# of them can pass for ordinary.
_FEWEST_ORDINARY_FLAGS = 5

# The length of the causal state, in days of returns. Each round needs one day of kept returns,
# and the rounds keep mostly the same ones, so this holds the returns of all rounds.
_REMEMBERED_DAYS = 8


def modulus(sample: Sample) -> float:
    """Compute √(2δ ln(1/δ)): about the largest move of Brownian motion in a time δ."""
    if sample.delta >= 1:
        raise InputError("days_per_year= makes one bar last a year or more. Try 252.")
    return math.sqrt(2 * sample.delta * math.log(1 / sample.delta))


@dataclass(frozen=True)
class Mancini:
    """The rule, with the paper's constants as defaults."""

    default_tod: ClassVar[str] = "bollerslev_todorov"

    threshold_scale: float = 2.0
    tod_cap: float = 1.5
    tod_power: float = 1.0
    raw_scale: float = 6.0

    def __post_init__(self) -> None:
        check_number("threshold_scale", self.threshold_scale)
        if self.raw_scale != math.inf:
            check_number("raw_scale", self.raw_scale)
        if self.tod_cap != math.inf:
            check_number("tod_cap", self.tod_cap)
        if self.tod_power != 0:
            check_number("tod_power", self.tod_power)

    def slot_threshold(self, sample: Sample, tod: Floats) -> Floats:
        """Compute each slot's threshold at σ = 1: scale × min(cap, TOD)^power × `modulus`."""
        factor = np.minimum(self.tod_cap, tod) ** self.tod_power
        threshold: Floats = self.threshold_scale * factor * modulus(sample)
        return threshold

    def raw_threshold(self, sample: Sample, bar_alpha: float) -> float:
        """Compute the size above which a return stays out of the first round's σ."""
        return self.raw_scale * bar_alpha * modulus(sample)

    def _scalars(self, sample: Sample, epoch: Epoch) -> dict[str, float]:
        raw = self.raw_threshold(sample, epoch.bar_alpha)
        return {"bar_alpha": epoch.bar_alpha, "raw_threshold": raw}

    def detect(self, sample: Sample, epoch: Epoch) -> Detection:
        """Flag, re-estimate σ without the flagged, and repeat until nothing is new."""
        returns, long, width = sample.returns, sample.long_cells, sample.width
        per_slot = self.slot_threshold(sample, epoch.tod)
        annualizer = sample.days_per_year / sample.covered_share(epoch.tod)
        per_column = sample.by_column(per_slot)
        long_size = np.abs(returns.ravel()[long])

        size = np.abs(returns)
        size.ravel()[long] = long_size / np.sqrt(sample.long_spans)
        dropped = np.flatnonzero(size > self.raw_threshold(sample, epoch.bar_alpha))
        # A return across missing bars has the threshold √(Σ squared thresholds of the slots it
        # spans). Its size is rescaled instead, so that it compares with the threshold of the slot
        # where it ends.
        long_threshold = np.sqrt(sample.over_long_spans(per_slot**2))
        size.ravel()[long] = long_size * per_column[long % width] / long_threshold

        def revise(sigma2: Floats, changed: Ints, dropped: Ints) -> Ints:
            """Re-estimate σ² in place on the days of the changed cells, and list those days."""
            is_changed = np.bincount(changed // width, minlength=sample.days) > 0
            days = np.flatnonzero(is_changed)
            kept = returns[days]
            day, column = np.divmod(dropped[is_changed[dropped // width]], width)
            kept[np.searchsorted(days, day), column] = 0
            sigma2[days] = annualizer[days] * np.einsum("ij,ij->i", kept, kept)
            return days

        def above(size: Floats, sigma2: Floats) -> tuple[Ints, Ints]:
            """Find the days and columns over their threshold, sifting by the lowest one first."""
            sigma = np.sqrt(sigma2)
            day, column = np.divmod(np.flatnonzero(size > sigma[:, None] * per_slot.min()), width)
            over = size[day, column] > sigma[day] * per_column[column]
            return day[over], column[over]

        # Round 1: σ leaves out the returns above the raw threshold.
        sigma2 = [annualizer * np.einsum("ij,ij->i", returns, returns)]
        revise(sigma2[0], dropped, dropped)
        day, column = above(size, sigma2[0])
        found = [day * width + column]
        # Later rounds: σ leaves out the flagged returns. Only the days on which the returns left
        # out have changed are estimated and searched again.
        changed = np.setxor1d(dropped, found[0], assume_unique=True)
        while len(found) == 1 or len(found[-1]):
            size.ravel()[found[-1]] = 0
            sigma2.append(sigma2[-1].copy())
            days = revise(sigma2[-1], changed, np.concatenate(found))
            day, column = above(size[days], sigma2[-1][days])
            changed = days[day] * width + column
            found.append(changed)

        by_round = np.array(sigma2)
        return Detection(
            sample,
            *_in_time_order(found),
            sigma2=by_round,
            threshold=partial(_daily_threshold, sample, by_round, per_slot),
            deviation=partial(_daily_deviation, sample, by_round[-1], epoch),
            pvalue=None,
            epochs=[epoch],
            scalars=self._scalars(sample, epoch),
        )

    def unfitted(self, blank: Sample) -> State:
        """Give the state of one asset, with placeholders for the thresholds.

        - ``unit`` (assets × slots): the squared threshold, over an average interval's variance.
        - ``raw`` (assets): the square of `raw_threshold`.
        - The fields of `_RoundInputs` (assets × remembered returns).
        """
        return {
            "unit": np.ones((1, blank.slots)),
            "raw": np.ones(1),
            **_no_remembered_returns(blank.slots),
        }

    def learn(self, past: Sample, tod: Floats, bar_alpha: float, first: bool) -> State:
        """Set the thresholds. The first time, also take in the warm-up, which is not tested."""
        fit = {
            "unit": self.slot_threshold(past, tod)[None] ** 2 / past.delta,
            "raw": np.array([self.raw_threshold(past, bar_alpha) ** 2]),
        }
        if not first:
            return fit
        # With NaN thresholds the warm-up's returns enter the state, and none is flagged.
        block, warming = Block.of(past), self.unfitted(past) | fit | {"unit": np.nan * fit["unit"]}
        return fit | self.judge(warming, block, block.over_spans(tod[None] / tod.mean()))[0]

    def judge(self, state: State, block: Block, seasonal: Floats) -> tuple[State, ReturnTests]:
        """Run the same rounds with σ from the last day's worth of kept, non-zero returns."""
        squares, unit = block.returns**2, block.over_spans(state["unit"])
        is_raw = squares > state["raw"][:, None] * np.maximum(block.span, 1)
        new = _RoundInputs(squares, seasonal, is_raw, 0 * block.span)
        length, slots = state["squares"].shape[1], state["unit"].shape[1]
        moves = _RoundInputs._make(
            np.hstack([state[name], part]) for name, part in new._asdict().items()
        )
        # The remembered returns were tested in an earlier block. A NaN keeps them from being
        # flagged now.
        units = np.hstack([np.full(state["squares"].shape, np.nan), unit])
        (last, lowest), needed = np.empty((2, *units.shape)), np.empty(units.shape, bool)
        for asset, rows in enumerate(zip(*moves, strict=True)):
            variances, moves.rounds[asset], needed[asset] = _causal_rounds(
                _RoundInputs(*rows), units[asset], slots
            )
            last[asset], lowest[asset] = variances[-1], np.fmin.reduce(variances)

        # Remember only the needed returns: the stable sort moves them to the right, in time order.
        # The rest become zeros, which every round skips.
        moves.squares[~needed] = 0
        latest = np.argsort(needed, axis=1, kind="stable")[:, -length:]
        changed = {
            name: np.take_along_axis(part, latest, 1) for name, part in moves._asdict().items()
        }
        # Passing any round's threshold is a jump, so the lowest is the one that counts.
        deviation, threshold = np.sqrt([last[:, length:] * seasonal, lowest[:, length:] * unit])
        return changed, ReturnTests(seasonal, deviation, threshold, moves.rounds[:, length:] > 0)

    def pvalue(self, state: State, statistic: Floats, column: Ints, sums: Sums | None) -> Floats:
        """Give NaN: the rule has no significance level."""
        return np.full(statistic.shape, np.nan)

    def report(self, sample: Sample, epochs: Sequence[Epoch], tests: ReturnTests) -> Detection:
        """Run the rounds again over the whole sample, to keep each one's threshold and σ²."""
        cells, squares = np.flatnonzero(sample.observed()), sample.series(sample.returns) ** 2
        seasonal = sample.series(season(sample, epochs))
        unit = sample.series(seasonal_table(sample, epochs, lambda epoch: epoch.fit["unit"][0]))
        # The warm-up counts as part of the first epoch.
        days = np.diff([0, *(epoch.days.stop for epoch in epochs)])
        raw_by_day = np.repeat([epoch.fit["raw"][0] for epoch in epochs], days)
        raw = raw_by_day[:, None] * sample.over_spans(np.ones(sample.slots))
        unit[: sample.span_of(epochs[0].days)[0]] = np.nan
        moves = _RoundInputs(squares, seasonal, squares > sample.series(raw), 0 * cells)
        variances, rounds, _ = _causal_rounds(moves, unit, sample.slots)
        dropped = [moves.is_raw, *((rounds > 0) & (rounds <= n) for n in range(1, len(variances)))]
        return Detection(
            sample,
            cells[rounds > 0],
            rounds[rounds > 0],
            sigma2=np.array([daily_variance_by_epoch(sample, cells[d], epochs) for d in dropped]),
            threshold=[deviation_table(sample, epochs, v, unit) for v in variances].__getitem__,
            deviation=partial(deviation_table, sample, epochs, variances[-1], seasonal),
            pvalue=None,
            epochs=epochs,
            scalars=self._scalars(sample, epochs[-1]),
        )


def _in_time_order(found: list[Ints]) -> tuple[Ints, Ints]:
    """Turn the cells that each round found into sorted cells and their rounds, counted from 1."""
    cells = np.concatenate(found)
    rounds = np.repeat(np.arange(1, len(found) + 1), [len(new) for new in found])
    order = np.argsort(cells)
    return cells[order], rounds[order]


def _daily_threshold(sample: Sample, sigma2: Floats, per_slot: Floats, round_: int) -> Floats:
    table: Floats = np.sqrt(sigma2[round_][:, None] * sample.over_spans(per_slot**2))
    return table


def _daily_deviation(sample: Sample, sigma2: Floats, epoch: Epoch) -> Floats:
    table: Floats = np.sqrt(sigma2[:, None] * sample.delta * season(sample, [epoch]))
    return table


def wild_days(detection: Detection, detect_without_cut_off: Callable[[], Detection]) -> Ints:
    """Find the days on which round 1 lost most of σ², and flagged ordinary moves for that reason.

    That round leaves out the returns above the raw threshold, a cut-off that is one level for the
    whole sample. In a crash many ordinary returns pass it. The day's bipower variation still
    measures them, so it says which flags are ordinary moves.
    """
    sample, jumps = detection.sample, detection.cells

    def days_with_many(cells: Ints) -> Ints:
        return np.flatnonzero(np.bincount(cells // sample.width) >= _FEWEST_ORDINARY_FLAGS)

    # Each step below costs more than the last, and ordinary data stop at the first.
    if not len(days_with_many(jumps)):
        return NO_CELLS
    size = np.abs(sample.returns) / np.sqrt(season(sample, detection.epochs))
    packed, counts = sample.packed(size)
    bar_variance, day = divide(bipower(packed), counts - 1), jumps // sample.width
    collapsed = detection.sigma2[0] * sample.delta < _COLLAPSED_VARIANCE * bar_variance
    is_ordinary = size.ravel()[jumps] ** 2 < LEAST_DEVIATIONS**2 * bar_variance[day]
    suspects = jumps[is_ordinary & collapsed[day]]
    if not len(days_with_many(suspects)):
        return NO_CELLS
    return days_with_many(np.setdiff1d(suspects, detect_without_cut_off().cells))


def jump_sizes(sample: Sample, detection: Detection, method: str, seed: int | None) -> Floats:
    """Estimate each jump's size: its return, less a guess at the Brownian part."""
    returns: Floats = sample.returns.ravel()[detection.cells]
    if method == "return":
        return returns
    # σ is that of the last round that flagged something, and of round 2 at the earliest.
    round_ = min(max(2, detection.rounds.max(initial=0)), len(detection.sigma2))
    sigma2 = detection.sigma2[round_ - 1][detection.cells // sample.width]
    brownian: Floats = np.sqrt(sigma2 * sample.delta)
    if method == "random":
        brownian *= np.random.default_rng(seed).standard_normal(len(returns))
    return returns - brownian


class _RoundInputs(NamedTuple):
    """What the rounds need of each return. The field names are also keys of the state.

    Attributes
    ----------
    squares
        The squared log return.
    seasonal
        Its variance as a multiple of an average interval's.
    is_raw
        Whether it is above the raw threshold, and so left out of round 1's σ.
    rounds
        The round that flagged it, counted from 1; 0 if none has.
    """

    squares: Floats
    seasonal: Floats
    is_raw: Bools
    rounds: Ints


def _no_remembered_returns(slots: int) -> State:
    """Give one asset's memory of its last non-zero returns, before it has had any."""
    kinds = zip(_RoundInputs._fields, (float, float, bool, np.int64), strict=True)
    return {name: np.zeros((1, _REMEMBERED_DAYS * slots), kind) for name, kind in kinds}


def _causal_rounds(
    moves: _RoundInputs, unit: Floats, slots: int
) -> tuple[list[Floats], Ints, Bools]:
    """Run the rounds on one asset, until a round after the first flags nothing.

    A return is flagged if its square is above variance × `unit`, where variance is Σ squares / Σ
    seasonal over the last `slots` kept returns. Give each round's variance before every return; the
    round that flags each return; and a mask of the returns that later variances will need.
    """
    variances: list[Floats] = []
    rounds, dropped, needed = moves.rounds.copy(), moves.is_raw, np.zeros(len(unit), bool)
    while len(variances) < 2 or rounds.max() >= len(variances):
        # Skip dropped and zero returns. Counted as zeros they would lower σ, which would flag more
        # returns and lower σ again.
        kept = ~dropped & (moves.squares > 0)
        needed[np.flatnonzero(kept)[-slots:]] = True
        sums = (_trailing_sum(series[kept], slots) for series in (moves.squares, moves.seasonal))
        variances.append(divide(*sums)[count_before(kept)[:-1]])
        rounds[(moves.squares > variances[-1] * unit) & (rounds == 0)] = len(variances)
        dropped = (rounds > 0) & (rounds <= len(variances))
    return variances, rounds, needed


def _trailing_sum(series: Floats, window: int) -> Floats:
    """Sum the `window` values before each position and before the end; NaN while too few."""
    running = np.concatenate([[0], np.cumsum(series)])
    total = np.full(len(running), np.nan)
    total[window:] = running[window:] - running[: max(len(running) - window, 0)]
    return total
