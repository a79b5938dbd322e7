import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from pdjumps.kernels.ticks import variances
from pdjumps.kernels.ticks.variances import (
    coarseness,
    daily_variances,
    kernel_bandwidth,
    noise_variance,
    preaveraged,
    realized_kernel,
    signature,
    two_scale,
)
from tests.kernels.ticks.days import (
    DATES,
    LENGTH,
    expected,
    naive_changes,
    noisy_day,
    parzen,
    reference_day,
)


def naive_signature(seconds, y, length, interval):
    grid = np.array([y[max((seconds <= second).sum() - 1, 0)] for second in range(length + 1)])
    return np.mean((grid[interval:] - grid[:-interval]) ** 2) * length / interval


def naive_kernel(seconds, y):
    n = len(y) - 1
    stride = round(120 * n / LENGTH)
    thinned = [np.diff(y[offset::stride]) for offset in range(stride)]
    noise = np.mean([r @ r / (2 * np.count_nonzero(r)) for r in thinned])
    lags = math.ceil(3.5134 * (noise / naive_signature(seconds, y, LENGTH, 1200)) ** 0.4 * n**0.6)
    r = np.diff([y[:2].mean(), *y[2:-2], y[-2:].mean()])
    return r @ r + 2 * sum(parzen(h / (lags + 1)) * r[h:] @ r[:-h] for h in range(1, lags + 1))


def test_the_estimates_match_their_formulas():
    seconds, y = noisy_day(901, start=700, noise=3e-4)
    y[400:] += 0.01
    y = np.log(np.exp(y).round(2))
    n, r, window = 900, np.diff(y), 30
    noise = -(r[1:] @ r[:-1]) / (n - 1)
    slow, fast = (np.mean((y[k:] - y[:-k]) ** 2) for k in (15, 3))
    z, psi = np.abs(naive_changes(y, 15)) / 2, (1 + 2 / window**2) / 12
    bias, pairs = n * noise / (window**2 * psi), np.pi / 2 * z[window:] * z[:-window]
    rv, bv = (n * terms.mean() / (window * psi) - bias for terms in (z**2, pairs))
    formulas = [noise, naive_kernel(seconds, y), n * (slow - fast) / 12, rv, bv]
    assert_allclose(daily_variances(seconds, y, LENGTH), formulas, rtol=1e-9)

    limit = norm.ppf(0.999) * n**0.05 * np.sqrt(window * psi * bv / n + noise / window)
    kept = np.maximum(z[window:], z[:-window]) <= limit
    assert not kept.all()
    truncated = daily_variances(seconds, y, LENGTH, truncate=True).preaveraged_bv
    assert_allclose(truncated, n * pairs[kept].mean() / (window * psi) - bias, rtol=1e-9)


def test_loud_noise_leaves_the_estimates_near_the_truth():
    days = [daily_variances(*noisy_day(10_000, seed, noise=4e-4), LENGTH) for seed in range(60)]
    assert_allclose(np.mean(days, axis=0), [1.6e-7, *[1e-4] * 4], rtol=0.06)


def test_negative_noise_is_reported_but_not_subtracted():
    y = np.arange(100) * 1e-4
    assert_allclose(noise_variance(y), -1e-8)
    assert preaveraged(y, -1e-8) == preaveraged(y, 0)


@pytest.mark.parametrize("truncate", [False, True])
@pytest.mark.parametrize("length", [5, 600.5, LENGTH])
def test_each_estimate_exists_from_its_fewest_ticks_on(length, truncate):
    for count in range(40):
        seconds, y = noisy_day(count, count, stop=length)
        day = daily_variances(seconds, y, length, truncate=truncate)
        defined = {name: count >= least for name, least in variances.MIN_TICKS.items()}
        assert {name: np.isfinite(value) for name, value in day._asdict().items()} == defined
        assert not day.kernel < 0


def test_a_flat_day_has_no_variance():
    seconds, y = np.arange(500.0), np.full(500, np.log(50))
    assert daily_variances(seconds, y, LENGTH, truncate=True) == (0, 0, 0, 0, 0)
    assert math.isnan(coarseness(y, 0.01, 0))


def test_float_noise_is_not_a_move():
    seconds, y = noisy_day(5000)
    y = np.log(np.exp(y).round(1))
    blurred = y + np.random.default_rng(0).normal(0, 1e-12, len(y))
    assert kernel_bandwidth(seconds, blurred, LENGTH) == kernel_bandwidth(seconds, y, LENGTH)


def test_a_cent_is_coarse_at_ten_dollars_and_not_at_fifty():
    at_ten, at_fifty = (coarseness(np.log([price] * 3), 0.01, 1e-4) for price in (10, 50))
    assert_allclose([at_ten, at_fifty], [0.1, 0.02])
    assert at_fifty < variances.COARSE_TICK < at_ten


def test_the_signature_matches_its_formula():
    seconds, y = noisy_day(400, start=50, stop=900)
    seconds = seconds.round(1)
    formulas = [naive_signature(seconds, y, 1000, interval) for interval in (1, 7, 1000)]
    assert_allclose(signature(seconds, y, 1000, [1, 7, 1000, 1001]), [*formulas, np.nan])


def test_a_signature_finer_than_a_second_takes_each_bars_last_tick():
    seconds, y = np.array([0, 0.25, 0.5, 0.75, 3]), np.array([0.0, 5, 1, 3, 0])
    assert signature(seconds, y, 10, [0.125, 0.5]).tolist() == [25 + 16 + 4 + 9, 1 + 4 + 9]


@pytest.mark.parametrize("date", DATES)
def test_the_specified_values(date):
    (seconds, y), (_, values) = reference_day(date), expected(date)
    names = ["noise_variance", "kernel", "tsrv", "preaveraged_rv", "preaveraged_bv"]
    assert_allclose(daily_variances(seconds, y, LENGTH), values[names], rtol=1e-9)
    truncated = daily_variances(seconds, y, LENGTH, truncate=True).preaveraged_bv
    assert_allclose(truncated, values["truncated_bv"], rtol=1e-9)
    assert kernel_bandwidth(seconds, y, LENGTH) == values["kernel_H"]
    intervals = [1, 30, 300, 1200]
    names = [f"signature_{interval}s" for interval in intervals]
    assert_allclose(signature(seconds, y, LENGTH, intervals), values[names], rtol=1e-9)


@pytest.mark.parametrize("date", DATES)
def test_the_values_of_highfrequency_and_mfe(date):
    (_, y), (outside, specified) = reference_day(date), expected(date)
    n, window = len(y) - 1, int(specified["preaveraging_K"])
    rv, bv = preaveraged(y, 0, lag=window - 1)
    ours = {
        "tsrv_small_sample_K300_J1": two_scale(y, slow=300, fast=1, small_sample=True),
        "tsrv_small_sample_K75_J15": two_scale(y, slow=75, fast=15, small_sample=True),
        "kernel_flat_top_H100": realized_kernel(y, 100, average_ends=False, flat_top=True),
        "noise_variance": noise_variance(y),
        "kernel_no_jitter": realized_kernel(y, int(specified["kernel_H"]), average_ends=False),
        "preaveraged_rv_before_bias": rv,
        # mfe divides by one pair fewer than it sums.
        "preaveraged_bv_before_bias_lag_K_minus_1": bv * (1 + 1 / (n - 2 * window + 2)),
    }
    assert_allclose(list(ours.values()), outside[list(ours)], rtol=1e-9)


@pytest.mark.parametrize("date", DATES)
def test_highfrequencys_mrc_is_our_sum_with_another_scale_and_bias(date):
    (_, y), (outside, _) = reference_day(date), expected(date)
    count, window = len(y), int(0.8 * math.sqrt(len(y)))
    psi = (1 + 2 / window**2) / 12
    rv, _ = preaveraged(np.append(y[0], y), 0, window=window)
    squares = rv * window * psi * (count - window + 2) / count
    mrc = squares / (0.8 * math.sqrt(count) * psi) - np.sum(np.diff(y) ** 2) / (1.28 * count * psi)
    assert_allclose(mrc, outside["mrc"], rtol=1e-9)
