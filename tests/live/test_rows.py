"""The rows that a Monitor takes, and what it and its verdicts print."""

import datetime as dt
import enum
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pdjumps import DataWarning, InputError, Monitor
from tests.live.test_monitor import restarted
from tests.support import NEW_YORK, prices

WIDE = pd.DataFrame({"A": prices(25), "B": prices(25, 1)}).rename_axis("time")
STAMP = WIDE.index[-1]
MOVES = np.log(WIDE).diff().iloc[-1]
BARS = pd.DataFrame({"Open": WIDE["A"] * 1.001, "Close": WIDE["A"], "Volume": 5})
LONG = WIDE.melt(var_name="id", value_name="close", ignore_index=False).assign(volume=5)
FIELDS = pd.concat({"Close": WIDE, "Open": WIDE * 1.001}, axis=1)
# Each gives a table, the keywords, and the assets in it.
TABLES = {
    "bars": (BARS, {}, ["A"]),
    "chosen column": (BARS.assign(Open=WIDE["B"]), {"column": "open"}, ["B"]),
    "field by ticker": (FIELDS, {}, ["A", "B"]),
    "ticker by field": (FIELDS.swaplevel(axis=1), {}, ["A", "B"]),
    "column of stamps": (BARS.reset_index(), {}, ["A"]),
    "wide with stamps": (WIDE.reset_index(), {}, ["A", "B"]),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_row_shaped_like_the_history(name):
    frame, options, assets = TABLES[name]
    monitor, row = Monitor(frame[:-1], **options), frame.iloc[-1]
    for given in (row, row.to_dict(), row[::-1], frame[-1:]):
        assert_allclose(restarted(monitor).update(STAMP, given).size, MOVES[assets])
    with pytest.raises(InputError, match="no asset 'X'"):
        monitor.update(STAMP, row.to_dict() | {"X": 1.0})
    with pytest.raises(InputError, match="one stamp"):
        monitor.update(STAMP, frame[-2:])


@pytest.mark.parametrize("frame", [LONG, LONG.reset_index(), LONG.set_index("id", append=True)])
def test_the_rows_of_one_stamp_of_a_long_history(frame):
    is_last = LONG.index == STAMP
    monitor, rows = Monitor(frame[~is_last], by="id"), frame[is_last]
    for given in (rows, rows[::-1], rows.reset_index().set_index("id"), WIDE.iloc[-1]):
        assert_allclose(restarted(monitor).update(STAMP, given).size, MOVES)
    assert monitor.update(STAMP, rows.iloc[1]).tested.tolist() == [False, True]
    assert_allclose(monitor.update(STAMP, rows.iloc[0]).size, MOVES)
    with pytest.raises(InputError, match="one stamp"):
        monitor.update(STAMP, frame[-2:])
    with pytest.raises(InputError, match="no asset 'X'"):
        monitor.update(STAMP, rows.reset_index().assign(id="X"))


def test_a_monitor_of_a_series_finds_its_column_in_a_row():
    monitor = Monitor(BARS["Close"][:-1])
    for given in (BARS.iloc[-1], BARS.iloc[-1].to_dict(), BARS[-1:], BARS["Close"][-1:]):
        assert monitor.update(STAMP, given).size == pytest.approx(MOVES["A"])
    with pytest.raises(InputError, match="price alone"):
        monitor.update(STAMP, WIDE.iloc[-1])


def test_a_row_may_hold_an_asset_that_was_skipped():
    frame = WIDE.assign(C=-WIDE["A"].where(WIDE.index < WIDE.index[2]))
    with pytest.warns(UserWarning, match="Skipped"):
        monitor = Monitor(frame[:-1], errors="skip")
    assert_allclose(restarted(monitor).update(STAMP, frame.iloc[-1]).size, MOVES)


LABELS = [
    [dt.date(2024, 3, 15), dt.date(2024, 6, 21)],
    pd.date_range("2024-03-01", periods=2, freq="QS"),
    pd.date_range("2024-03-01", periods=2, tz=NEW_YORK),
    pd.period_range("2024-03", periods=2, freq="Q"),
    pd.to_timedelta([30, 90], "D"),
    [dt.time(9), dt.time(10)],
    [("ES", dt.date(2024, 3, 15)), ("ES", np.int64(3))],
    pd.Index([np.int32(1), "1"], object),
    [0.5, 2.0],
]


@pytest.mark.parametrize("labels", LABELS)
def test_labels_survive_a_restart(labels):
    frame = WIDE.set_axis(pd.Index(labels, tupleize_cols=False), axis=1)
    monitor = restarted(restarted(Monitor(frame[:-1])))
    sizes = monitor.update(STAMP, frame.iloc[-1].to_dict()).size
    assert sizes.index.tolist() == list(labels)
    assert_allclose(sizes, MOVES)


@pytest.mark.parametrize("labels", [[Decimal(1), Decimal(2)], list(enum.Enum("Asset", "A B"))])
def test_labels_of_other_types_are_known_by_their_text(labels):
    frame = WIDE.set_axis(labels, axis=1)
    assert_allclose(restarted(Monitor(frame[:-1])).update(STAMP, frame.iloc[-1]).size, MOVES)


def test_what_a_verdict_prints():
    monitor, last = Monitor(WIDE["A"][:-1]), WIDE["A"].iloc[-2]
    verdict = monitor.update(STAMP, last * np.exp(-0.05))
    title, move, threshold, _ = (" ".join(line.split()) for line in repr(verdict).splitlines())
    assert (title, move) == (f"Verdict at {STAMP}: JUMP", "move -5.000%")
    assert threshold == f"threshold ±{100 * verdict.threshold:.3f}%"
    assert "no jump" in repr(monitor.update(STAMP, last))
    assert repr(monitor.update(STAMP, None)).endswith("not tested\n  why  the price is missing")
    opening = monitor.update(STAMP + pd.Timedelta("2D17h35min"), last * np.exp(0.01))
    assert "+1.000% across the weekend" in repr(opening)
    levels = Monitor(WIDE["A"][:-1], kind="levels").update(STAMP, last + 7)
    assert "+7\n" in repr(levels)
    assert "%" not in repr(levels)


def test_what_a_monitor_prints():
    monitor = Monitor(WIDE["A"][:-1].tz_localize(NEW_YORK))
    low, high = monitor.band()
    assert repr(monitor).splitlines() == [
        "Monitor: adaptive on A, 77 slots a day",
        f"  last bar  {WIDE['A'].iloc[-2]:.7g} at {WIDE.index[-2].tz_localize(NEW_YORK)}",
        f"  next bar  a jump below {low:.7g} or above {high:.7g}",
    ]
    monitor.update(STAMP.tz_localize(NEW_YORK) + pd.DateOffset(years=1), 1.0)
    monitor.update(STAMP.tz_localize(NEW_YORK), 1.0)
    assert all(text in repr(monitor) for text in ("a JUMP", "untested", "1 row(s) stamped ahead"))


def test_a_monitor_says_why_its_next_bar_has_no_band():
    assert repr(Monitor(WIDE["A"])).endswith("untested: it follows a night or break")
    # Lee and Mykland's window is longer than this history, so it is not yet full.
    unfilled = Monitor(WIDE["A"][:-5], "lee_mykland", window=5000)
    assert repr(unfilled).endswith("untested: no volatility yet")


def test_printouts_of_a_frame_lead_with_the_jumps_and_escape_names():
    frame = WIDE.rename(columns={"B": "<b>"})
    monitor = Monitor(frame[:-1])
    verdict = monitor.update(STAMP, frame.iloc[-2] * [1, 1.1])
    assert repr(verdict).startswith(f"Verdict at {STAMP}: JUMP in <b>")
    for thing in (verdict, monitor):
        assert [line.split()[0] for line in repr(thing).splitlines()[3:5]] == ["<b>", "A"]
        assert "&lt;b&gt;" in thing._repr_html_()
        assert "<b>" not in thing._repr_html_()


def test_a_row_of_another_symbol_is_warned_of_even_after_a_restart():
    bars = prices(30).to_frame("close").assign(symbol="ESH4")
    monitor = Monitor.from_dict(Monitor(bars[:-2]).to_dict())
    assert monitor.update(bars.index[-2], bars.iloc[-2]).tested.all()
    with pytest.warns(DataWarning, match="'ESM4'.*'ESH4'.*roll"):
        monitor.update(bars.index[-1], bars.assign(symbol="ESM4").iloc[-1])


def test_a_verdict_and_a_monitor_print_the_forecast():
    series = prices()[: 78 * 30]
    expected = f"a deviation of {series.jumps.forecast('1D').iloc[-1] ** 0.5:.3%}"
    for data in (series, series.to_frame()):
        monitor = Monitor(data[:-1], forecasts=["1D"])
        assert expected in repr(monitor.update(data.index[-1], data.iloc[-1]))
        assert expected in repr(restarted(monitor))


def test_printouts_of_several_assets_give_each_its_forecast():
    # The asset in the middle has shorter hours, so it is judged apart from the other two.
    frame = WIDE.assign(C=prices(25, 2), B=WIDE["B"].between_time("11:00", "16:00"))
    monitor = Monitor(frame[:-1], forecasts=["1h"])
    verdict = monitor.update(STAMP, frame.iloc[-1])
    for thing in (verdict, monitor):
        lines = {line.split()[0]: line for line in repr(thing).splitlines()}
        for asset, variance in frame.tod.forecast("1h").iloc[-1].items():
            assert lines[asset].endswith(f"a deviation of {variance**0.5:.3%}")


def test_a_monitor_prints_the_last_bars_forecast_while_the_next_is_open():
    series = prices(25, interval="1min")[:-3]
    last_bar = series.jumps.forecast("1h", interval="5min").dropna().iloc[-1]
    monitor = Monitor(series[:-1], forecasts=["1h"], interval="5min")
    assert np.isnan(monitor.update(series.index[-1], series.iloc[-1]).features["forecast_1h"])
    for each in (monitor, restarted(monitor)):
        assert repr(each).endswith(f"a deviation of {last_bar**0.5:.3%}")


def test_a_monitor_prints_no_forecast_in_its_warm_up():
    with pytest.warns(DataWarning, match="warm-up"):
        assert "forecast" not in repr(Monitor(prices(10), forecasts=["1h"]))
