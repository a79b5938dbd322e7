import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdjumps
from pdjumps.kernels.tails import Tail, fit_tail
from tests.benchmarks.accuracy import REGIMES, measure
from tests.support import caught, market, read, shared, stamps, walk


@pytest.mark.slow
def test_accuracy_targets():
    table = pd.concat(
        {name: measure(bursts=b, seeds=[101, 102, 103]) for name, b in REGIMES.items()}
    )
    f1 = table["f1"].groupby(level=1).mean().drop("true volatility")
    assert f1["adaptive"] >= 0.6
    assert f1["adaptive"] >= 1.05 * f1.drop(["adaptive", "adaptive, causal"]).max()
    assert f1["adaptive, causal"] >= 0.55
    assert table.loc[(slice(None), ["adaptive", "adaptive, causal"]), "false alarms"].max() <= 0.015


def test_finds_the_apple_news_with_few_flags():
    events = market("aapl-5min").jumps.detect("adaptive").events.index
    news = read(shared("reference/aapl/news.csv")).index
    assert sum(abs(events - moment).min() <= pd.Timedelta("5min") for moment in news) >= 11
    assert len(events) <= 70


@pytest.mark.parametrize(
    "name",
    [
        "aapl-5min-extended-utc",
        "aapl-5min-newest-first",
        "es-futures-5min-utc",
        "dbb-1min-naive-utc",
    ],
)
def test_stays_calm_on_awkward_markets(name):
    with caught():
        result = market(name).jumps.detect("adaptive")
    assert result.flags.sum() / len(result.grid.days) < 0.5


def test_a_burst_is_not_a_jump():
    returns = np.log(walk(stamps(250, ("09:30", "15:55")), jumps=[5000])).diff()
    returns *= 1 + 4 * np.exp(-(((np.arange(len(returns)) % 1560 - 700) / 25) ** 2))
    found = returns.jumps.flags("adaptive")
    assert found.iloc[5000]
    assert found.sum() < returns.jumps.flags("lee_mykland").sum() / 5


def test_alpha_is_the_daily_false_alarm_rate():
    series = pdjumps.simulate(3000, seed=11, jump_rate=0)["price"]
    days = series.jumps.detect("adaptive", alpha=0.1).events["day"].nunique()
    assert days / 3000 == pytest.approx(0.1, abs=0.025)


def test_a_tail_with_no_spread_is_normal():
    assert Tail(0, 2).critical(0.01, 1) == pytest.approx(2 * stats.norm.isf(0.005), rel=1e-3)


@pytest.mark.parametrize("spread", [0, 0.25])
def test_tail_fit_recovers_the_spread(spread):
    normal, error = np.random.default_rng(0).standard_normal((2, 200_000))
    tail = fit_tail(np.abs(0.9 * normal * np.exp(spread * error)))
    assert tail == pytest.approx((spread, 0.9), abs=0.04)
