"""Whether stamps are bars or ticks, the bars' interval, and their unbroken runs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdjumps.errors import InputError
from pdjumps.grid.micros import HOUR, MINUTE, SECOND, circular_mean, mode, probes, signed_remainder
from pdjumps.grid.options import FINEST_INTERVAL
from pdjumps.kernels.sample import Ints

_UNITS = tuple(seconds * SECOND for seconds in (60, 30, 15, 10, 5, 1))


@dataclass(frozen=True)
class Spacing:
    """Bars come `step` apart, and their stamps aim at `phase` past a multiple of `unit`."""

    step: int
    unit: int
    phase: int


@dataclass(frozen=True)
class Bars:
    """Sorted stamps, seen as runs in which each is one `step` after the last."""

    times: Ints
    step: int

    @cached_property
    def starts(self) -> Ints:
        """Position of each run's first stamp."""
        return np.concatenate([[0], np.flatnonzero(np.diff(self.times) != self.step) + 1])

    @property
    def lengths(self) -> Ints:
        """Stamps in each run."""
        return np.diff(self.starts, append=len(self.times))

    @property
    def gaps(self) -> Ints:
        """Time before each run but the first."""
        return self.times[self.starts[1:]] - self.times[self.starts[1:] - 1]


def _tolerance(unit: int) -> int:
    return min(unit // 4, 5 * SECOND)


def _aim(times: Ints, typical_gap: float) -> tuple[int, int]:
    """Find the coarsest unit that the stamps keep to, give or take jitter, and their phase."""
    for unit in (unit for unit in _UNITS if typical_gap >= 0.75 * unit):
        exact = mode(times % unit)
        error = signed_remainder(times - exact, unit)
        if np.mean(error == 0) > 0.5:
            centre = phase = exact
        else:
            centre = int(circular_mean(times, unit)[0])
            phase = 0 if abs(centre) < SECOND else round(centre / SECOND) * SECOND
        if np.mean(np.abs(signed_remainder(times - centre, unit)) <= _tolerance(unit)) > 0.85:
            return unit, phase
    return 1, 0


def find_spacing(times: Ints) -> Spacing | None:
    """Find how sorted stamps are spaced. None means ticks."""
    some = probes(len(times) - 1)
    gaps = times[some + 1] - times[some]
    repeated = np.mean(gaps == 0)
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return None
    unit, phase = _aim(times[some], float(np.median(gaps)))
    gaps = (gaps + unit // 2) // unit * unit
    distinct, counts = np.unique(gaps[gaps > 0], return_counts=True)
    # When most bars are missing, a gap of two can outnumber a gap of one by chance.
    commonest = distinct[counts.argmax()]
    step = int(distinct[(counts >= counts.max() / 2) & (commonest % distinct == 0)][0])
    if step >= 12 * HOUR:
        raise InputError(
            "These are daily bars, or coarser: the stamps are typically "
            f"{step / (24 * HOUR):.3g} day(s) apart. Jumps are found in intraday prices, "
            "ideally 5-minute bars. Load those, with the time of day in the index."
        )
    adjacent = np.mean(gaps == step)
    if step < MINUTE and (adjacent < 0.6 or repeated > 0.2 or step < FINEST_INTERVAL):
        return None
    regular = adjacent >= 0.05 and np.mean(gaps % step == 0) >= 0.5
    return Spacing(step, unit, phase) if regular else None


def tidy(times: Ints, spacing: Spacing) -> tuple[Bars, Ints | None]:
    """Take out jitter, and keep the last of equal stamps (their positions, if any went)."""
    bars = Bars(times, spacing.step)
    if ((times[bars.starts] - spacing.phase) % spacing.unit).any():
        error = signed_remainder(times - spacing.phase, spacing.unit)
        error[np.abs(error) > min(_tolerance(spacing.unit) + SECOND, 0.45 * spacing.unit)] = 0
        bars = Bars(times - error, spacing.step)
    if bars.gaps.all():
        return bars, None
    kept = np.flatnonzero(np.diff(bars.times, append=bars.times[-1] + 1))
    return Bars(bars.times[kept], spacing.step), kept


def occupied_bins(times: Ints, size: int) -> Bars:
    """Turn ticks into the starts of the bins that hold any."""
    bins = times // size
    return Bars(bins[np.concatenate([[True], bins[1:] != bins[:-1]])] * size, size)
