"""Mancini's method as plain loops over the formulas. It shares no code with the package."""

import math
from types import SimpleNamespace


def mancini(log_prices, days_per_year=252, tod_power=1.0):
    """Take a list of days, each a list of m + 1 log prices with None for a missing bar."""
    m = len(log_prices[0]) - 1
    delta = 1 / (days_per_year * m)
    mc = math.sqrt(2 * delta * math.log(1 / delta))

    returns = {}  # (day, last slot) -> (return, the slots it spans)
    for d, day in enumerate(log_prices):
        seen = [i for i, price in enumerate(day) if price is not None]
        for start, end in zip(seen, seen[1:]):  # noqa: B905, RUF007
            returns[d, end - 1] = (day[end] - day[start], range(start, end))
    single = {key: r for key, (r, span) in returns.items() if len(span) == 1}

    products = [abs(r * single[d, i - 1]) for (d, i), r in single.items() if (d, i - 1) in single]
    bar_alpha = 3 * math.sqrt(math.pi / 2 * (m - 1) * sum(products) / len(products))
    small = {key: r for key, r in single.items() if abs(r) <= bar_alpha * m**-0.49}
    total = sum(r * r for r in single.values())
    tod = []
    for slot in range(m):
        own = [r * r for (_, i), r in small.items() if i == slot]
        tod.append(len(small) / len(own) * sum(own) / total)

    found, sigma2s, thresholds = {}, [], []
    while True:
        number = len(sigma2s) + 1
        squares, covered = [0.0] * len(log_prices), [0.0] * len(log_prices)
        for (d, i), (r, span) in returns.items():
            raw = 6 * bar_alpha * mc * math.sqrt(len(span))
            if abs(r) <= raw if number == 1 else (d, i) not in found:
                squares[d] += r * r
            covered[d] += sum(tod[j] for j in span) / sum(tod)
        sigma2 = [days_per_year * s / c for s, c in zip(squares, covered, strict=True)]
        threshold = {}
        for (d, i), (r, span) in returns.items():
            each = [2 * min(1.5, tod[j]) ** tod_power * math.sqrt(sigma2[d]) * mc for j in span]
            threshold[d, i] = math.sqrt(sum(t * t for t in each))
            if abs(r) > threshold[d, i]:
                found.setdefault((d, i), number)
        sigma2s.append(sigma2)
        thresholds.append(list(threshold.values()))
        if number > 1 and number not in found.values():
            rounds = [found.get(key, 0) for key in returns]
            return SimpleNamespace(
                bar_alpha=bar_alpha, tod=tod, sigma2=sigma2s, thresholds=thresholds, rounds=rounds
            )
