"""Noisy, rounded ticks at random times, with known jumps, bursts and crashes."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from pdjumps.clock.micros import SECOND_US
from pdjumps.errors import InputError, check_count, check_number
from pdjumps.kernels.sample import Floats, Ints
from pdjumps.simulation.bars import autoregression, diurnal_variance, heston

FIRST_DAY = np.datetime64("2020-01-06")
OPEN_TIME = np.timedelta64(9 * 60 + 30, "m")
SESSION_MINUTES = 390
SESSION_SECONDS = 60 * SESSION_MINUTES
DAYS_PER_YEAR = 252
# Heston's mean reversion and leverage, and the diurnal shape, are those of `simulate`.
MEAN_REVERSION_PER_YEAR = 5.0
CORRELATION = -0.5
DIURNAL = (0.8893, 0.75, 0.25, 10.0)
# Events keep this many seconds from the open and close, where no method can see them whole.
MARGIN_SECONDS = 1800
# The distance from a crash's low grows as this power of time. Below ½, the drift there
# outruns the diffusion, which is what makes it a drift burst.
CRASH_POWER = 0.35


def simulate_ticks(
    days: int,
    *,
    seed: int | np.random.Generator | None,
    ticks_per_day: int = 23_400,
    start_price: float = 50.0,
    tick: float = 0.01,
    noise: float = 0.0001,
    noise_autocorrelation: float = 0.0,
    long_run_variance: float = 0.04,
    variance_volatility: float = 0.5,
    diurnal: tuple[float, float, float, float] | None = DIURNAL,
    jump_rate: float = 0.0,
    jump_size: float = 0.5,
    burst_rate: float = 0.0,
    burst_factor: float = 3.0,
    burst_seconds: float = 720.0,
    crash_rate: float = 0.0,
    crash_size: float = 0.02,
    crash_seconds: float = 600.0,
) -> pd.DataFrame:
    """Simulate trades: a Heston price, seen at random times through noise and rounding.

    Days run from 09:30 to 16:00, and each opens where the last one closed. Each rate is a
    mean number of events a day: 2 is two on every day, and 0.2 is one on about a fifth of
    days. Events are centred between 10:00 and 15:30.

    Parameters
    ----------
    days : int
        Trading days, Monday to Friday, from 2020-01-06.
    seed : int, numpy.random.Generator or None
        The same seed gives the same ticks, and with other rates the same path apart from
        those events.
    ticks_per_day : int
        The first is at the open. The rest are at distinct, uniformly random microseconds.
    start_price, tick : float
        The first efficient price, and the step to which prices are rounded; 0 for none.
    noise, noise_autocorrelation : float
        The standard deviation of the normal noise in the log price, and its correlation
        from one tick to the next.
    long_run_variance, variance_volatility : float
        Heston's parameters, per year.
    diurnal : (c, a, b, k) or None
        The shape of volatility over the day, as in `simulate`. None is flat.
    jump_rate, jump_size : float
        Jumps of random sign, and their size in standard deviations of that day.
    burst_rate, burst_factor, burst_seconds : float
        Volatility bursts, the factor on volatility during one, and its duration.
    crash_rate, crash_size, crash_seconds : float
        V-shaped crashes, their depth in log price, and the duration of each of the fall
        and the recovery. Both are steepest at the low.

    Returns
    -------
    pandas.DataFrame
        ``price``, and the truth: ``efficient_price``, before noise and rounding; ``jump``
        and ``variance``, the log size of the jumps and the integrated variance since the
        previous tick, so that a day's sum of ``variance`` is its continuous variance;
        ``crash``, the part of the log price that is due to a crash, 0 outside one.

    Examples
    --------
    >>> from pdjumps import simulate_ticks
    >>> ticks = simulate_ticks(2, seed=1, jump_rate=1)
    >>> len(ticks), list(ticks.columns)
    (46800, ['price', 'efficient_price', 'jump', 'variance', 'crash'])
    >>> int((ticks["jump"] != 0).sum())
    2
    """
    check_count("days", days, 1)
    check_count("ticks_per_day", ticks_per_day, 2)
    positive = {
        "start_price": start_price,
        "long_run_variance": long_run_variance,
        "burst_factor": burst_factor,
    }
    may_be_zero = {
        "tick": tick,
        "noise": noise,
        "variance_volatility": variance_volatility,
        "jump_rate": jump_rate,
        "jump_size": jump_size,
        "burst_rate": burst_rate,
        "crash_rate": crash_rate,
        "crash_size": crash_size,
    }
    for name, value in (positive | {k: v for k, v in may_be_zero.items() if v != 0}).items():
        check_number(name, value)
    check_number("noise_autocorrelation", noise_autocorrelation, -1, 1)
    check_number("burst_seconds", burst_seconds, 0, SESSION_SECONDS)
    check_number("crash_seconds", crash_seconds, 0, SESSION_SECONDS)
    if tick > start_price:
        raise InputError(f"tick= must be at most start_price={start_price}, not {tick!r}.")

    streams = np.random.default_rng(seed).spawn(6)
    time_rng, diffusion_rng, noise_rng, jump_rng, burst_rng, crash_rng = streams
    stamps = _stamps(time_rng, days, ticks_per_day)
    seconds = stamps / SECOND_US
    shocks = diffusion_rng.standard_normal(seconds.shape)
    variance = _variance(
        diffusion_rng, seconds, shocks, long_run_variance, variance_volatility, diurnal
    )
    for day, centre in _events(burst_rng, days, burst_rate):
        variance[day] *= 1 + (burst_factor**2 - 1) * _inside(seconds[day], centre, burst_seconds)

    jump, crash = np.zeros(seconds.shape), np.zeros(seconds.shape)
    for day, moment in _events(jump_rng, days, jump_rate):
        after = min(int(np.searchsorted(seconds[day], moment)), ticks_per_day - 1)
        jump[day, after] += jump_rng.choice([-1, 1]) * jump_size * math.sqrt(variance[day].sum())
    for day, low in _events(crash_rng, days, crash_rate):
        distance = np.minimum(np.abs(seconds[day] - low) / crash_seconds, 1)
        crash[day] += crash_size * (distance**CRASH_POWER - 1)

    efficient = start_price * np.exp(np.cumsum(np.sqrt(variance) * shocks + jump) + crash.ravel())
    unit_noise = autoregression(noise_rng, len(efficient), 1, noise_autocorrelation)
    price = efficient * np.exp(noise * unit_noise)
    opens = np.busday_offset(FIRST_DAY, np.arange(days)) + OPEN_TIME
    return pd.DataFrame(
        {
            "price": _rounded(price, tick) if tick else price,
            "efficient_price": efficient,
            "jump": jump.ravel(),
            "variance": variance.ravel(),
            "crash": crash.ravel(),
        },
        index=pd.DatetimeIndex(
            (opens[:, None] + stamps.astype("m8[us]")).ravel(), name="timestamp"
        ),
    )


def _stamps(rng: np.random.Generator, days: int, ticks: int) -> Ints:
    """Draw each day's microseconds since the open."""
    draws = rng.integers(0, SESSION_SECONDS * SECOND_US - ticks, (days, ticks))
    draws[:, 0] = 0
    # Adding each draw's rank makes equal draws distinct.
    return np.sort(draws, axis=1) + np.arange(ticks)


def _variance(
    rng: np.random.Generator,
    seconds: Floats,
    shocks: Floats,
    level: float,
    volatility: float,
    diurnal: tuple[float, float, float, float] | None,
) -> Floats:
    """Give the variance of each tick's return: days × ticks.

    The spot variance moves once a minute, with shocks that are correlated with the price's.
    """
    days, minute_years = len(seconds), 1 / (DAYS_PER_YEAR * SESSION_MINUTES)
    gaps = np.diff(seconds, prepend=0)
    years = gaps / 60 * minute_years
    # A return takes the variance of the minute in which it starts. Its shock moves later minutes.
    slots = ((seconds - gaps) / 60).astype(np.int64) + SESSION_MINUTES * np.arange(days)[:, None]
    price_shocks = np.bincount(
        slots.ravel(), (shocks * np.sqrt(years)).ravel(), days * SESSION_MINUTES
    )
    independent_shocks = rng.normal(0, math.sqrt(minute_years), days * SESSION_MINUTES)
    driver = CORRELATION * price_shocks + math.sqrt(1 - CORRELATION**2) * independent_shocks
    spot = heston(volatility * driver, MEAN_REVERSION_PER_YEAR * minute_years, level)
    spot *= np.tile(diurnal_variance(diurnal, SESSION_MINUTES), days)
    variance: Floats = spot[slots] * years
    return variance


def _events(rng: np.random.Generator, days: int, rate: float) -> list[tuple[int, float]]:
    """Draw the day and the second of each event."""
    counts = int(rate) + (rng.random(days) < rate % 1)
    moments = rng.uniform(MARGIN_SECONDS, SESSION_SECONDS - MARGIN_SECONDS, counts.sum())
    return list(zip(np.repeat(np.arange(days), counts), moments, strict=True))


def _inside(seconds: Floats, centre: float, duration: float) -> Floats:
    """Find the share of the time since the previous tick that lies in a window."""
    overlap = np.diff(np.clip(seconds, centre - duration / 2, centre + duration / 2))
    return np.append(0, overlap / np.diff(seconds))


def _rounded(prices: Floats, tick: float) -> Floats:
    # Dividing by 100 gives the float that is written 50.01; multiplying by 0.01 may not.
    rounded: Floats = np.maximum(np.round(prices / tick), 1) / (1 / tick)
    return rounded
