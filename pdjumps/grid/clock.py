"""The exchange's clock: the one on which the market opens and closes at steady times."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from pdjumps.grid.micros import DAY, HOUR, MINUTE, circular_mean, mode, probes, signed_remainder
from pdjumps.grid.zones import parse_zone, to_local, to_utc
from pdjumps.kernels.sample import Bools, Floats, Ints

# One zone for each set of daylight-saving dates that a sizeable exchange follows.
_DAYLIGHT_RULES = (
    "UTC",
    "America/New_York",
    "Europe/London",
    "Australia/Sydney",
    "Pacific/Auckland",
    "America/Sao_Paulo",
    "America/Santiago",
    "America/Mexico_City",
    "Asia/Jerusalem",
    "Africa/Cairo",
)
# Where the writer of naive stamps may sit.
_DESKS = (
    *_DAYLIGHT_RULES[:4],
    "Europe/Berlin",
    "Europe/Helsinki",
    "America/Chicago",
    "America/Los_Angeles",
    "Asia/Kolkata",
    "Asia/Shanghai",
    "Asia/Tokyo",
)
MIDDAY = 12 * HOUR + 45 * MINUTE
_BIN = 5 * MINUTE


@cache
def named_zones(names: tuple[str, ...] = _DESKS + _DAYLIGHT_RULES[4:]) -> Sequence[dt.tzinfo]:
    """Look up zones; by default, all those that inference tries."""
    return [parse_zone(name) for name in names]


@dataclass(frozen=True)
class Clock:
    """Converts between the stamps and the wall time at the exchange.

    Attributes
    ----------
    zone
        The exchange's zone. None: the stamps are wall time as they stand.
    desk
        The zone in which naive stamps are written. None if they are UTC or aware.
    """

    zone: dt.tzinfo | None = None
    desk: dt.tzinfo | None = None

    def to_wall(self, times: Ints) -> Ints:
        """Read stamps on the exchange's wall clock."""
        return times if self.zone is self.desk else to_local(to_utc(times, self.desk), self.zone)

    def from_wall(self, wall: Ints) -> Ints:
        """Find the stamps of wall times."""
        return wall if self.zone is self.desk else self.from_utc(to_utc(wall, self.zone))

    def from_utc(self, utc: Ints) -> Ints:
        """Find the stamps of UTC times."""
        return to_local(utc, self.desk)


def find_clock(
    times: Ints, opens: Ints, own: dt.tzinfo | None, tz: dt.tzinfo | None, midday: int
) -> tuple[Clock, bool]:
    """Choose the clock, and say whether the data leave no real doubt about it.

    `opens` are the positions of the stamps that follow a pause, `own` is the index's zone,
    and `midday` is the wall time around which trading is expected.
    """
    if own is not None and tz is not None:
        return Clock(tz), True
    some = times[probes(len(times), 500)]

    def distance(clock: Clock) -> float:
        """Measure how far the middle of trading is from midday; UTC gets a head start."""
        middle, tightness = circular_mean(clock.to_wall(some) - midday, DAY)
        away = abs(middle) if tightness > 0.15 else DAY / 2
        return away - (1.5 * HOUR if clock.desk is None else 0)

    if own is not None:
        start = Clock(own)
    elif tz is None:
        start = Clock()
    else:
        start = min(Clock(tz), Clock(tz, tz), key=distance)

    for reopens in _closures(times, opens):
        better = _steadier(start, _rivals(own, tz), times, reopens)
        if better:
            return (better[0] if own is not None else min(better, key=distance)), True
    return start, tz is None or distance(start) < 3 * HOUR


def _closures(times: Ints, opens: Ints) -> Iterable[Ints]:
    """Sift the nights from pauses that are missing bars; then the weekends, for want of nights."""
    if len(opens):
        gaps = times[opens] - times[opens - 1]
        days = np.count_nonzero(np.diff(times[opens] // DAY)) + 1
        yield opens[gaps >= 0.7 * np.sort(gaps)[-1 - days * 3 // 5]]
        yield opens[gaps > DAY]


def _rivals(own: dt.tzinfo | None, tz: dt.tzinfo | None) -> Iterable[Clock]:
    zones = named_zones(_DAYLIGHT_RULES) if tz is None else [tz]
    yield from (Clock(zone) for zone in zones)
    if own is None:
        desks = named_zones(_DESKS[1:]) if tz is None else [tz, *named_zones(_DESKS[1:])]
        yield from (Clock(zone, desk) for zone in zones[:4] for desk in desks)


def _hours_away(clock: Clock, edges: Ints, usual: Bools | slice) -> Floats:
    """Measure how far each edge is from the commonest time of the `usual` ones."""
    time = (clock.to_wall(edges) + _BIN // 2) // _BIN * _BIN % DAY
    return np.abs(signed_remainder(time - mode(time[usual]), DAY)) / HOUR


def _steadier(start: Clock, rivals: Iterable[Clock], times: Ints, reopens: Ints) -> list[Clock]:
    """Find the rivals that bring clearly more opens and closes to their usual time."""
    some = reopens[probes(len(reopens), 1000)]
    edges = times[np.append(0, some)], times[np.append(some - 1, -1)]
    away = np.array([_hours_away(start, side, slice(None)) for side in edges])
    if not len(some) or not ((away > 0.6) & (away < 2.4)).any():
        return []

    was = 1 - np.minimum(away, 1)
    scores = []
    for rival in rivals:
        sides = zip(edges, was == 1, strict=True)
        now = 1 - np.minimum([_hours_away(rival, side, usual) for side, usual in sides], 1)
        change = now - was
        # The data may start or stop at any time, so those two edges can only speak against.
        change[[0, 1], [0, -1]] = np.minimum(change[[0, 1], [0, -1]], 0)
        won, lost = np.maximum(change, 0).sum(axis=1), np.maximum(-change, 0).sum(axis=1)
        # Ragged edges come near the usual time by chance, so they need more evidence.
        margin = 0.9 if now.mean() > 0.6 else 6 if now.mean() > 0.3 else np.inf
        if won.sum() >= 3 * lost.sum() + margin and (won >= lost).all():
            scores.append((won.sum() - lost.sum(), rival))
    best = max((score for score, _ in scores), default=0)
    return [rival for score, rival in scores if score == best]
