"""Conversion between UTC and a zone, through a table of the moments its clocks change.

pandas converts stamp by stamp, which costs more than the whole detection.
"""

from __future__ import annotations

import datetime as dt
import zoneinfo
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pandas as pd

from pdjumps.errors import InputError
from pdjumps.grid.micros import DAY, SECOND
from pdjumps.kernels.sample import Ints

# Clock changes are found between probes four days apart, then narrowed down to the second.
_PROBE = 70**3 * SECOND
_BLOCK = 256 * _PROBE


def parse_zone(tz: object) -> dt.tzinfo:
    """Look up a zone."""
    if isinstance(tz, dt.tzinfo):
        return tz
    try:
        zone = pd.DatetimeTZDtype(tz=tz).tz if isinstance(tz, str) else None
    except (KeyError, ValueError, TypeError, OSError, zoneinfo.ZoneInfoNotFoundError):
        zone = None
    if zone is None:
        raise InputError(f"Unknown tz {tz!r}. Use an IANA name, as in tz='America/New_York'.")
    return zone


@dataclass(frozen=True)
class _Key:
    """A zone as a cache key: dateutil's cannot be hashed."""

    name: str
    zone: dt.tzinfo = field(compare=False)


def _offsets(utc: Ints, zone: dt.tzinfo) -> Ints:
    index = pd.DatetimeIndex(utc.ravel().view("M8[us]"), tz="UTC").tz_convert(zone)
    return index.tz_localize(None).to_numpy().view(np.int64).reshape(utc.shape) - utc


@lru_cache(maxsize=256)
def _changes(key: _Key, first_block: int, last_block: int) -> tuple[Ints, Ints]:
    """Find the moments at which the offset changes, and the offsets before and after them."""
    probes = np.arange(first_block * _BLOCK, (last_block + 1) * _BLOCK + 1, _PROBE)
    offsets = _offsets(probes, key.zone)
    changed = np.flatnonzero(np.diff(offsets))
    before, width = probes[changed], _PROBE
    while width > SECOND:
        width //= 70
        finer = _offsets(before[:, None] + width * np.arange(1, 70), key.zone)
        before += width * np.count_nonzero(finer == offsets[changed, None], axis=1)
    return before + SECOND, offsets[np.append(changed, -1)]


def _changes_around(times: Ints, zone: dt.tzinfo) -> tuple[Ints, Ints]:
    first, last = (times.min() - DAY) // _BLOCK, (times.max() + DAY) // _BLOCK
    return _changes(_Key(repr(zone), zone), int(first), int(last))


def to_local(utc: Ints, zone: dt.tzinfo | None) -> Ints:
    """Read UTC times on a zone's wall clock."""
    if zone is None or not len(utc):
        return utc
    moments, offsets = _changes_around(utc, zone)
    return utc + offsets[np.searchsorted(moments, utc, "right")]


def to_utc(local: Ints, zone: dt.tzinfo | None) -> Ints:
    """Invert `to_local`. A repeated time is its first pass; a skipped one follows the skip."""
    if zone is None or not len(local):
        return local
    moments, offsets = _changes_around(local, zone)
    settled = moments + np.maximum(offsets[:-1], offsets[1:])
    return local - offsets[np.searchsorted(settled, local, "right")]
