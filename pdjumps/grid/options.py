"""The keywords that say how to read the input, and their parsing."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypedDict, get_args

import numpy as np
import pandas as pd

from pdjumps.errors import InputError, check_choice, check_number, check_switch
from pdjumps.grid.micros import DAY, HOUR, MINUTE, SECOND
from pdjumps.grid.zones import parse_zone

Kind: TypeAlias = Literal["prices", "log_prices", "returns"]
Duration: TypeAlias = str | dt.timedelta | np.timedelta64
Hours: TypeAlias = tuple[str | dt.time, str | dt.time]
Windows: TypeAlias = tuple[tuple[int, int], ...]

FINEST_INTERVAL = SECOND // 10


class ReadOptions(TypedDict, total=False):
    """The keywords that every call takes. Each is inferred when left out."""

    kind: Kind | None
    overnight: bool | None
    interval: Duration | None
    session: Hours | Sequence[Hours] | None
    tz: str | dt.tzinfo | None
    calendar: str | pd.DataFrame | None
    days_per_year: float | None


@dataclass(frozen=True)
class Settings:
    """`ReadOptions`, checked and in microseconds."""

    kind: Kind | None = None
    overnight: bool | None = None
    interval: int | None = None
    session: Windows | None = None
    tz: dt.tzinfo | None = None
    calendar: Any = None
    days_per_year: float | None = None

    @classmethod
    def parse(cls, options: ReadOptions) -> Settings:
        """Check the keywords."""
        for name in options:
            check_choice("keyword", name, ReadOptions.__annotations__)
        given: dict[str, Any] = {k: v for k, v in options.items() if v is not None}
        if "kind" in given:
            check_choice("kind", given["kind"], get_args(Kind))
        if "overnight" in given:
            check_switch("overnight", given["overnight"])
        if "days_per_year" in given:
            check_number("days_per_year", given["days_per_year"])
        if "interval" in given:
            given["interval"] = _parse_interval(given["interval"])
        if "session" in given:
            given["session"] = parse_session(given["session"])
        if "tz" in given:
            given["tz"] = parse_zone(given["tz"])
        return cls(**given)


def parse_duration(name: str, value: Any) -> int:
    """Read a positive duration. A bare number is refused: pandas would take nanoseconds."""
    problem = InputError(f"{name}= must be a positive duration such as '5min', not {value!r}.")
    if isinstance(value, pd.offsets.Tick):
        value = value.freqstr
    if isinstance(value, str):
        if not re.search("[A-Za-z:]", value):
            raise problem
        # Spellings that some pandas versions deprecate, and "min" for "1min".
        value = re.sub(r"^(?=[A-Za-z]+$)", "1", value)
        value = re.sub(r"(?<=\d)[dHST]$", lambda unit: _UNITS[unit.group()], value)
    elif not isinstance(value, dt.timedelta | np.timedelta64):
        raise problem
    try:
        duration = pd.Timedelta(value)
    except ValueError:
        raise problem from None
    if not duration > pd.Timedelta(0):
        raise problem
    return max(1, duration // pd.Timedelta(microseconds=1))


_UNITS = {"d": "D", "H": "h", "S": "s", "T": "min"}


def _parse_interval(value: Any) -> int:
    interval = parse_duration("interval", value)
    if not FINEST_INTERVAL <= interval <= 8 * HOUR:
        raise InputError(
            f"interval={value!r} is outside the limits of the grid, 100ms to 8h. "
            "The methods are designed for about interval='5min'."
        )
    return interval


def parse_session(session: Any) -> Windows:
    """Read (open, close) pairs as rising times from midnight, past 24 hours if need be."""
    problem = InputError(
        "session= takes ('09:30', '16:00'), or a list of such pairs in trading order that "
        f"fit in one day, not {session!r}."
    )
    if isinstance(session, str) or not isinstance(session, Sequence) or not session:
        raise problem
    pairs = [session] if isinstance(session[0], str | dt.time) else session
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise problem
    try:
        edges = np.array([_parse_time(edge) for pair in pairs for edge in pair])
    except (TypeError, ValueError):
        raise problem from None
    edges[1:] = edges[0] + np.cumsum((np.diff(edges) - 1) % DAY + 1)
    if edges[-1] - edges[0] > DAY:
        raise problem
    return tuple((int(start), int(end)) for start, end in edges.reshape(-1, 2))


def _parse_time(value: str | dt.time) -> int:
    if not isinstance(value, dt.time):
        value = dt.time.fromisoformat(re.sub(r"^(\d:)", r"0\1", re.sub("^24:00", "00:00", value)))
    if value.tzinfo is not None:
        raise ValueError("a zone belongs in tz=")
    return value.hour * HOUR + value.minute * MINUTE + value.second * SECOND + value.microsecond
