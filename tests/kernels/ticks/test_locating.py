import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from pdjumps.kernels.ticks.locating import (
    MIN_TESTED_TICKS,
    block_size,
    locate,
    standardised_changes,
)
from tests.kernels.ticks.days import (
    DATES,
    expected,
    naive_changes,
    noisy_day,
    reference_day,
    since,
    stamped,
)


def naive_statistic(y, tick, block=16):
    changes = naive_changes(y, block)
    squares, statistic = changes**2, []
    floors = [np.minimum(squares, 16 * squares.mean()).mean(), (tick / np.exp(y).mean()) ** 2 / 12]
    for i, change in enumerate(changes):
        distance = (np.arange(len(changes)) - i) / block
        sides = [squares[(away >= 2) & (away < 32)] for away in (distance, -distance)]
        local = [side.mean() for side in sides if len(side) >= 2 * block]
        statistic.append(change / np.sqrt(max(floors + local)))
    return np.array(statistic)


@pytest.mark.parametrize(("count", "tick"), [(MIN_TESTED_TICKS, 0), (1500, 0.01), (1500, 0.3)])
def test_the_statistic_matches_its_formula(count, tick):
    _, y = noisy_day(count)
    y[count // 3 :] += 0.02
    assert_allclose(standardised_changes(y, tick)[1], naive_statistic(y, tick), atol=1e-9)


def test_jumps_are_found_once_each_on_their_own_tick():
    _, y = noisy_day(10_000)
    sizes = {3000: 0.005, 3040: -0.006, 8000: 0.004}
    for position, size in sizes.items():
        y[position:] += size
    jumps = locate(y, 0, 0.01)
    assert jumps.positions.tolist() == list(sizes)
    assert_allclose(jumps.size, list(sizes.values()), atol=1e-3)
    assert_allclose(jumps.pvalue, 2 * (10_000 - 31) * norm.sf(np.abs(jumps.statistic)))


def test_a_jump_is_found_at_any_level_above_its_pvalue():
    _, y = noisy_day(10_000)
    y[5000:] += 0.002
    (pvalue,) = locate(y, 0, 0.05).pvalue
    assert [len(locate(y, 0, pvalue * factor).size) for factor in (0.99, 1.01)] == [0, 1]


def test_false_alarms_stay_below_the_level():
    alarms = [len(locate(noisy_day(3000, seed)[1], 0, 0.05).size) > 0 for seed in range(300)]
    assert np.mean(alarms) <= 0.05


def test_one_tick_is_no_jump_on_a_resting_price():
    y = np.log(np.repeat([50, 50.01], 2000))
    assert len(locate(y, 0.01, 0.01).size) == 0
    assert locate(y, 0, 0.01).positions.tolist() == [2000]


@pytest.mark.parametrize("count", [0, 1, MIN_TESTED_TICKS - 1, 1000])
def test_a_short_or_flat_day_has_no_jumps(count):
    jumps = locate(np.full(count, np.log(50)), 0, 0.01)
    assert [len(column) for column in jumps] == [0] * 4
    assert jumps.positions.dtype == np.int64


@pytest.mark.parametrize("date", DATES)
def test_the_specified_values(date):
    (seconds, y), (_, values) = reference_day(date), expected(date)
    assert block_size(len(y)) == values["lm_M"]
    highest = np.abs(standardised_changes(y, 0.01)[1]).max()
    assert_allclose(highest, values["lm_max_abs_z"], rtol=1e-9)
    listed = stamped("reference/located_jumps.csv")
    listed, jumps = listed[listed.index.normalize() == date], locate(y, 0.01, 0.01)
    assert_allclose(seconds[jumps.positions], since(listed.index, f"{date} 09:30"), rtol=1e-12)
    assert_allclose(jumps.statistic, listed["z"], rtol=1e-9)
    assert_allclose(jumps.size, listed["size"], rtol=1e-9)
    tails = norm.sf(np.abs(listed["z"])) / norm.sf(values["lm_critical_1pct"])
    assert_allclose(jumps.pvalue, 0.01 * tails, rtol=1e-7)
