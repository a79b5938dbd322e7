"""Inputs that many tests share."""

import contextlib
import re
import warnings
from ast import literal_eval
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdjumps

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
SHARED = ROOT.parent / "shared"
NEW_YORK = "America/New_York"
METHODS = ["mancini", "lee_mykland", "adaptive"]


def shared(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"{name} is real market data, which the project does not ship")
    return path


def read(path):
    return pd.read_csv(path, index_col=0, parse_dates=True)


def market(name):
    return read(shared(f"markets/{name}.csv.gz"))["close"]


def prices(days=60, seed=0, **options):
    """Simulated prices with many clear jumps, by default across the March clock changes."""
    options = {"start": "2021-02-15", "jump_rate": 0.5, "jump_std": 0.012} | options
    return pdjumps.simulate(days, seed=seed, **options)["price"]


def walk(index, seed=0, jumps=(), size=0.03):
    """A flat-volatility path on any index, with a jump at each of the given positions."""
    steps = np.random.default_rng(seed).normal(0, 0.001, len(index))
    steps[list(jumps)] = size
    return pd.Series(100 * np.exp(steps.cumsum()), index)


def stamps(days, *hours, freq="5min", start="2021-02-15", tz=None):
    """Stamps on business days. Hours are (first, last) pairs, and may pass 24:00."""
    times = np.concatenate(
        [pd.timedelta_range(f"{first}:00", f"{last}:00", freq=freq) for first, last in hours]
    )
    dates = pd.bdate_range(start, periods=days).to_numpy()
    return pd.DatetimeIndex((dates[:, None] + times).ravel()).tz_localize(tz)


def by_day(series):
    return series.groupby(series.index.normalize())


def flagged(result):
    return np.flatnonzero(result.flags).tolist()


@contextlib.contextmanager
def caught():
    """Collect the messages of DataWarnings; any other warning stays an error."""
    messages = []
    with warnings.catch_warnings(record=True) as record:
        warnings.simplefilter("always", pdjumps.DataWarning)
        yield messages
    messages.extend(str(warning.message) for warning in record)


def suggested(messages, keyword):
    """Read the value that a message proposes for a keyword."""
    found = re.search(rf"{keyword}=('[^']*'|\([^)]*\)|[\w.]*\w)", " ".join(messages))
    assert found, messages
    return literal_eval(found[1])
