"""Simulated bars, and the model of volatility that simulated ticks share."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from pdjumps.clock.micros import DAY_US, parse_duration
from pdjumps.clock.zones import parse_zone
from pdjumps.errors import InputError, check_count, check_number, check_switch
from pdjumps.inference.settings import parse_session
from pdjumps.kernels.sample import Floats

# Variance stays above this share of its long-run level.
_FLOOR = 1e-4
# A limit on the iterations of `heston`, which usually settles in far fewer.
_MOST_STEPS = 200


def simulate(
    days: int,
    *,
    seed: int | np.random.Generator | None,
    interval: str | pd.Timedelta = "5min",
    session: tuple[str, str] = ("09:30", "15:55"),
    start: str | pd.Timestamp = "2020-01-06",
    tz: str | None = None,
    start_price: float = 100.0,
    days_per_year: float = 252,
    mean_reversion: float = 5.0,
    long_run_variance: float = 0.0625,
    variance_volatility: float = 0.5,
    correlation: float = -0.5,
    diurnal: tuple[float, float, float, float] | None = (0.8893, 0.75, 0.25, 10.0),
    jump_rate: float = 0.2,
    branching_ratio: float = 0.4,
    jump_lag: float = 0.2,
    jump_std: float = 0.01,
    bursts: float = 0.0,
    burst_reversion: float = 4.0,
    overnight_std: float = 0.01,
    releases: bool = False,
    release_time: str = "14:00",
    release_rate: float = 0.16,
    release_std: float = 0.014,
    aftershocks: bool = False,
    aftershock_size: float = 1.4,
    aftershock_decay: str | pd.Timedelta = "45min",
) -> pd.DataFrame:
    """Simulate Heston prices with leverage, a diurnal shape and clustered jumps.

    Parameters
    ----------
    days : int
        Trading days, Monday to Friday.
    seed : int, numpy.random.Generator or None
        The same seed gives the same path; the same seed with ``jump_rate=0`` gives that
        path without its Hawkes jumps (and their aftershocks).
    interval, session, start, tz
        The bar size, the first and last stamp of a day, the first date and the index's zone.
    start_price, days_per_year : float
        The first price, and the annualisation.
    mean_reversion, long_run_variance, variance_volatility, correlation : float
        Heston's parameters, per year.
    diurnal : (c, a, b, k) or None
        Volatility is multiplied by c + a·exp(−k·u) + b·exp(−k·(1−u)), u running from 0 to 1
        over the day, scaled to mean square 1. None is flat.
    jump_rate, branching_ratio, jump_lag, jump_std : float
        Hawkes jumps: the mean number a day, the mean number that each one sets off, their
        mean delay in days, and the standard deviation of their normal sizes.
    bursts, burst_reversion : float
        Volatility is multiplied by exp(x − bursts²), x an Ornstein–Uhlenbeck process with
        this stationary deviation and this mean reversion a day. The calm, bursty and wild
        regimes are 0, 0.3 and 0.5.
    overnight_std : float
        The standard deviation of the overnight gaps, which are not jumps.
    releases : bool
        Add scheduled news: a jump at one time of day, on some days.
    release_time, release_rate, release_std
        That time, the share of days with a release, and the standard deviation of its normal
        size. The jump is in the first return that ends after that time.
    aftershocks : bool
        Let volatility rise after every jump, and decay.
    aftershock_size, aftershock_decay
        The next return's volatility is multiplied by 1 + `aftershock_size`, and the excess
        falls by a factor of e in each `aftershock_decay` of trading time.

    Returns
    -------
    pandas.DataFrame
        ``price``; ``jump``, the log size of the jumps in the interval that ends at the
        row, 0 if none; ``spot_variance``, annualised, in force over that interval (on a
        day's first row, over the next).

    Examples
    --------
    >>> import pdjumps
    >>> path = pdjumps.simulate(30, seed=1)
    >>> path.shape, list(path.columns)
    ((2340, 3), ['price', 'jump', 'spot_variance'])
    """
    check_count("days", days, 1)
    positive = {
        "start_price": start_price,
        "days_per_year": days_per_year,
        "mean_reversion": mean_reversion,
        "long_run_variance": long_run_variance,
        "jump_lag": jump_lag,
        "burst_reversion": burst_reversion,
    }
    may_be_zero = {
        "variance_volatility": variance_volatility,
        "jump_rate": jump_rate,
        "jump_std": jump_std,
        "bursts": bursts,
        "overnight_std": overnight_std,
        "release_std": release_std,
        "aftershock_size": aftershock_size,
    }
    for name, value in (positive | {k: v for k, v in may_be_zero.items() if v != 0}).items():
        check_number(name, value)
    if branching_ratio != 0:
        check_number("branching_ratio", branching_ratio, 0, 1)
    if correlation not in (-1, 1):
        check_number("correlation", correlation, -1, 1)
    if release_rate not in (0, 1):
        check_number("release_rate", release_rate, 0, 1)
    check_switch("releases", releases)
    check_switch("aftershocks", aftershocks)

    index = _index(days, interval, session, start, tz)
    slots = len(index) // days - 1
    delta = 1 / (days_per_year * slots)
    diffusion_rng, burst_rng, jump_rng, night_rng = np.random.default_rng(seed).spawn(4)

    shock, other = diffusion_rng.standard_normal((2, days * slots))
    variance_shock = correlation * shock + math.sqrt(1 - correlation**2) * other
    variance = heston(
        variance_shock * variance_volatility * math.sqrt(delta),
        mean_reversion * delta,
        long_run_variance,
    )
    variance *= _bursts(burst_rng, len(variance), bursts, burst_reversion / slots) ** 2
    variance = variance.reshape(days, slots) * diurnal_variance(diurnal, slots)

    times = _hawkes(jump_rng, days, jump_rate, branching_ratio, jump_lag)
    sizes = jump_rng.normal(0, jump_std, len(times))
    totals = np.bincount((times * slots).astype(int), sizes, days * slots)
    jumps, step = totals.astype(float).reshape(days, slots), parse_duration("interval", interval)
    if releases:
        # A child generator, so that the paths without releases stay what they are.
        (rng,) = jump_rng.spawn(1)
        sizes = (rng.random(days) < release_rate) * rng.normal(0, release_std, days)
        jumps[:, _release_slot(release_time, session, step, slots)] += sizes
    if aftershocks:
        memory = parse_duration("aftershock_decay", aftershock_decay) / step
        variance *= _aftershocks(jumps, aftershock_size, memory) ** 2

    nights = night_rng.normal(0, overnight_std, days)
    nights[0] = 0
    returns = np.sqrt(variance * delta) * shock.reshape(days, slots) + jumps
    return pd.DataFrame(
        {
            "price": start_price * np.exp(np.cumsum(np.column_stack([nights, returns]))),
            "jump": np.column_stack([np.zeros(days), jumps]).ravel(),
            "spot_variance": np.column_stack([variance[:, 0], variance]).ravel(),
        },
        index=index,
    )


def _index(
    days: int,
    interval: str | pd.Timedelta,
    session: tuple[str, str],
    start: str | pd.Timestamp,
    tz: str | None,
) -> pd.DatetimeIndex:
    """Build the stamps: every `interval` of the session, on `days` weekdays from `start`."""
    step, windows = parse_duration("interval", interval), parse_session(session)
    times = np.arange(windows[0][0], windows[0][1] + 1, step).astype("m8[us]")
    if len(windows) > 1 or len(times) < 2:
        raise InputError("session= must be one (open, close) pair that holds an interval or more.")
    first = np.datetime64(pd.Timestamp(start).date())
    dates = np.busday_offset(first, np.arange(days), roll="forward")
    index = pd.DatetimeIndex((dates[:, None] + times).ravel(), name="timestamp")
    return index if tz is None else index.tz_localize(parse_zone(tz))


def _bursts(rng: np.random.Generator, count: int, deviation: float, reversion: float) -> Floats:
    """Draw factors on volatility, exp(x − deviation²), with x a stationary Gaussian AR(1).

    `reversion` is per interval. The factors have a mean square of 1.
    """
    x = autoregression(rng, count, deviation, math.exp(-reversion))
    factor: Floats = np.exp(x - deviation**2)
    return factor


def autoregression(rng: np.random.Generator, count: int, deviation: float, keep: float) -> Floats:
    """Draw a stationary Gaussian AR(1), in which neighbours have the correlation `keep`."""
    from scipy.signal import lfilter

    shocks = deviation * rng.standard_normal(count)
    shocks[1:] *= math.sqrt(1 - keep**2)
    return np.asarray(lfilter([1], [1, -keep], shocks), np.float64)


def _release_slot(time: str, session: tuple[str, str], step: int, slots: int) -> int:
    """Find the slot of the first return that ends after `time`; `step` is in microseconds."""
    problem = InputError(f"release_time= must be a time within session={session}, not {time!r}.")
    try:
        start, release = parse_session((session[0], time))[0]
    except InputError:
        raise problem from None
    slot = (release - start) % DAY_US // step
    if slot >= slots:
        raise problem
    return slot


def _aftershocks(jumps: Floats, size: float, memory: float) -> Floats:
    """Find the factor on each return's volatility, from the time since the last jump."""
    position = np.arange(jumps.size)
    latest = np.maximum.accumulate(np.where(jumps.ravel() != 0, position, -np.inf))
    factor = np.append(1, 1 + size * np.exp((latest - position)[:-1] / memory))
    return factor.reshape(jumps.shape)


def _hawkes(
    rng: np.random.Generator, days: int, rate: float, branching: float, lag: float
) -> Floats:
    """Draw jump times, in days, one generation of offspring at a time."""
    # Start before day 0, so that the first days have their share of offspring too.
    burn_in = 20 * lag / (1 - branching)
    count = rng.poisson(rate * (1 - branching) * (days + burn_in))
    generations = [rng.uniform(-burn_in, days, count)]
    while len(generations[-1]):
        parents = np.repeat(generations[-1], rng.poisson(branching, len(generations[-1])))
        generations.append(parents + rng.exponential(lag, len(parents)))
    times = np.concatenate(generations)
    return times[(times >= 0) & (times < days)]


def heston(shocks: Floats, reversion: float, level: float) -> Floats:
    """Give a path of Heston's variance v, which starts at its long-run `level`.

    v[t + 1] − level = exp(−reversion) × (v[t] − level) + √v[t] × shocks[t]. With √v taken from the
    last guess this is a linear filter, so the whole path is iterated until it stops changing.
    """
    from scipy.signal import lfilter

    keep, floor = math.exp(-reversion), _FLOOR * level
    variance = np.full(len(shocks), level)
    for _ in range(_MOST_STEPS):
        excess = lfilter([0, 1], [1, -keep], np.sqrt(variance) * shocks)
        previous, variance = variance, np.maximum(level + excess, floor)
        if np.abs(variance - previous).max() < floor:
            break
    return variance


def diurnal_variance(shape: tuple[float, float, float, float] | None, slots: int) -> Floats:
    """Give each slot's variance factor, with mean 1."""
    base, at_open, at_close, decay = shape or (1, 0, 0, 0)
    position = (np.arange(slots) + 0.5) / slots
    factor = base + at_open * np.exp(-decay * position) + at_close * np.exp(-decay * (1 - position))
    variance: Floats = factor**2 / np.mean(factor**2)
    return variance
