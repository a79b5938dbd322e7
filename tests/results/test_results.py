import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose

import pdjumps
from tests.support import DATA, METHODS, NEW_YORK, prices, read, stamps, walk
from tests.universe import ASSETS, LONG, WIDE

SERIES = read(DATA / "prices.csv")["price"]
RESULT = SERIES.jumps.detect()
JUMPS = read(DATA / "jumps.csv")


def test_fields_have_the_promised_types():
    assert RESULT.flags.dtype == RESULT.tested.dtype == bool
    assert list(RESULT.thresholds) == list(RESULT.sigma2_by_round) == [1, 2, 3, 4]
    assert RESULT.threshold.equals(RESULT.thresholds.min(axis=1))
    assert RESULT.sigma2.equals(RESULT.sigma2_by_round[4])
    assert (RESULT.sigma2.index.name, RESULT.sigma2.index.tz) == ("day", None)
    assert RESULT.tod.index.equals(RESULT.grid.slots)
    passed = [RESULT.thresholds.loc[stamp, number] for stamp, number in JUMPS["round"].items()]
    assert RESULT.events["threshold"].tolist() == passed
    assert RESULT.returns.notna().equals(RESULT.tested)
    assert SERIES.jumps.sigma2().equals(RESULT.sigma2)
    assert SERIES.jumps.thresholds().equals(RESULT.thresholds)


def test_summary_has_the_papers_statistics():
    summary = RESULT.summary()
    assert summary.filter(like="jumps_round").tolist() == [20, 2, 1, 0]
    expected = JUMPS[["return", "size_shifted"]].agg(["mean", "std"]).T.to_numpy().ravel()
    assert_allclose(summary.filter(like="size_").astype(float), expected)


def test_to_frame_broadcasts():
    frame = RESULT.to_frame()
    assert_allclose(frame["sigma2"], RESULT.sigma2[SERIES.index.normalize()])
    assert_allclose(frame["tod"], RESULT.tod.reindex(SERIES.index.time))
    assert frame["day"].tolist() == list(SERIES.index.normalize())
    assert frame["threshold_2"].equals(RESULT.thresholds[2])


def test_reprs_say_what_was_inferred_and_found():
    for text in (repr(RESULT), RESULT._repr_html_()):
        for fact in ("23 jumps", "77 of 5min", "09:30 to 15:55", "round 1: 20, round 2: 2"):
            assert fact in text
    assert "120 with no return" in repr(RESULT.grid)


def test_printouts_count_the_jumps_that_the_next_bar_undoes():
    true = walk(stamps(40, ("09:30", "15:55")), jumps=[500])
    spiked = true.mask(np.isin(np.arange(len(true)), [900, 1700]), true * 1.02)
    assert "undone" not in repr(true.jumps.detect("adaptive"))
    assert "2 undone by the next bar" in repr(spiked.jumps.detect("adaptive"))
    frame = pd.DataFrame({"A": spiked, "B": true, "C": 1 / spiked})
    assert "4 undone by the next bar" in repr(frame.tod.detect("adaptive"))


def test_the_printout_of_many_assets_gives_their_hours():
    frame = pd.DataFrame({"A": prices(25), "B": prices(25, 1)})
    assert "09:30 to 15:55" in repr(frame.tod.detect())
    late = frame.tod.detect(session={"B": ("11:00", "15:55")})
    assert "differs: see result[asset].grid" in repr(late)


def test_names_are_escaped():
    name = "<script>$x^$</script>"
    panel = WIDE.rename(columns={"FULL": name}).assign(**{"<b>": 1.0}).tod.detect(errors="skip")
    for result in (panel, panel[name]):
        html = result._repr_html_()
        assert "&lt;script&gt;" in html
        assert "<script>" not in html
        assert "<b>" not in html
        result.plot().figure.canvas.draw()


def test_the_result_does_not_follow_later_edits():
    series = SERIES.copy()
    result = series.jumps.detect()
    series.iloc[:] = 1.0
    assert result.events.equals(RESULT.events)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("causal", [False, True])
def test_netcdf_and_pickle_round_trips(method, causal, tmp_path):
    series = prices(tz=NEW_YORK).sample(frac=0.95, random_state=0)
    result = series.jumps.detect(method, causal=causal)
    assert pickle.loads(pickle.dumps(result)).to_frame().equals(result.to_frame())
    data = result.to_xarray()
    data.to_netcdf(tmp_path / "result.nc")
    with xr.open_dataset(tmp_path / "result.nc", decode_timedelta=True) as saved:
        xr.testing.assert_identical(saved.load(), data)
        assert saved["flags"].dtype == bool
    wall = (data["day"] + data["time"]).to_numpy()[data["flags"].to_numpy()]
    assert list(pd.DatetimeIndex(wall)) == list(result.events.index.tz_localize(None))
    assert_allclose(
        data["threshold"].to_numpy()[data["tested"]], result.threshold.sort_index().dropna()
    )


def test_no_jumps():
    result = pdjumps.simulate(60, seed=0, jump_rate=0).tod.detect()
    assert len(result.events) == len(result.cojumps()) == len(result["price"].sizes("random")) == 0
    assert "0 jumps" in repr(result["price"])
    assert result["price"].plot() is not result.plot()


def test_reverted_needs_the_very_next_bar():
    series = walk(stamps(250, ("09:30", "15:55")), jumps=[900])
    series.iloc[[500, 78 * 9 - 1]] *= 1.02
    series.iloc[78 * 9] *= 1.02
    assert series.jumps.detect().events["reverted"].tolist() == [True, False, False, False, False]


def test_figures_draw_the_data_on_the_given_axes():
    _, (overview, curve, close_up) = pyplot.subplots(3)
    assert SERIES.jumps.plot(ax=overview) is overview
    assert_allclose(overview.lines[0].get_ydata(), RESULT.returns.dropna())
    assert_allclose(overview.lines[1].get_ydata(), JUMPS["return"])

    assert RESULT.plot("tod", ax=curve) is curve
    assert_allclose(curve.lines[0].get_ydata(), RESULT.tod)

    assert RESULT.plot(day="2021-01-06 14:40", ax=close_up) is close_up
    (line,) = (x for x in close_up.lines if x.get_label() == "threshold")
    assert_allclose(line.get_ydata(), RESULT.threshold["2021-01-06"].dropna())
    with pytest.raises(pdjumps.InputError, match="not a trading day"):
        RESULT.plot(day="2021-01-09")


def test_panel_figures():
    assert len(WIDE.tod.plot().lines) == 4
    image = LONG.tod.plot("jumps", by="symbol").images[0].get_array()
    assert image.shape == (4, 45)
    assert image.sum() == sum(series.jumps.flags().sum() for series in ASSETS.values())
    assert image.mask.sum() == 11


def test_panel_summary_and_dataset(tmp_path):
    result = WIDE.tod.detect()
    assert result.summary()["jumps"].to_dict() == result.flags.sum().to_dict()
    data = result.to_xarray()
    assert data["flags"].dtype == bool
    assert data["flags"].sum(["day", "time"]).to_series().to_dict() == result.flags.sum().to_dict()
    assert_allclose(data["sigma2"].T, result.sigma2)
    data.to_netcdf(tmp_path / "panel.nc")
    with xr.open_dataset(tmp_path / "panel.nc", decode_timedelta=True) as saved:
        xr.testing.assert_identical(saved.load(), data)


@pytest.mark.parametrize("jitter", [0, 300])
def test_cojumps(jitter):
    index = stamps(100, ("09:30", "15:55"), tz=NEW_YORK)
    paths = {
        "A": walk(index, 1, [100, 200, 300], 0.015),
        "B": walk(index, 2, [100, 200], 0.015),
        "C": walk(index, 3, [100, 400], -0.015),
    }
    late = [pd.Timedelta(milliseconds=jitter * n) for n in range(3)]
    long = pd.concat(
        path.shift(freq=lag).to_frame("price").assign(asset=name)
        for (name, path), lag in zip(paths.items(), late, strict=True)
    )
    result = long.tod.detect(by="asset")
    table = result.cojumps()
    assert list(table.index) == list(index[[100, 200]])
    assert table.to_numpy().tolist() == [
        [3, ("A", "B", "C"), ("A", "B"), ("C",), "mixed"],
        [2, ("A", "B"), ("A", "B"), (), "up"],
    ]
    assert len(result.cojumps(3)) == 1
    assert np.array_equal(result.cojumps(1)["direction"], ["mixed", "up", "up", "down"])
