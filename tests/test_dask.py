import dask
import dask.dataframe as dd
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

import pdjumps
import pdjumps.dask
from tests.support import METHODS, NEW_YORK, caught
from tests.universe import ASSETS, LONG, WIDE


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    # Even with no dashboard, the scheduler's status server would claim port 8787.
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, processes=True, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def parquet(tmp_path_factory):
    """Seven files that each hold part of every asset and day. Stale repeats come first."""
    folder = tmp_path_factory.mktemp("bars")
    rows = pd.concat([LONG[-500:].assign(close=1.0), LONG])
    dd.from_pandas(rows, npartitions=7, sort=False).to_parquet(folder)
    return folder


def assert_per_asset(table, expected):
    assert set(table["asset"]) == set(ASSETS)
    for asset, series in ASSETS.items():
        own = table[table["asset"] == asset].drop(columns="asset")
        own = own[~own.index.duplicated(keep="last")].sort_index()
        assert_frame_equal(
            own.dropna(how="all"), expected(series).dropna(how="all"), check_freq=False
        )


def test_a_cluster_gives_the_answers_of_each_series(client, parquet):
    bars = dd.read_parquet(parquet)
    assert bars.npartitions == 7
    with client.as_current(), dask.config.set(scheduler=client):
        for method in METHODS:
            events = bars.tod.events(method, by="symbol").compute()
            assert_per_asset(events, lambda s, method=method: s.jumps.detect(method).events)
            features = bars.tod.features(method, by="symbol", column="close").compute()
            assert_per_asset(features, lambda s, method=method: s.jumps.features(method))
        assert_per_asset(bars.tod.realized(by="symbol").compute(), pdjumps.realized)
        with pytest.warns(pdjumps.DataWarning, match="warm-up"):
            bars.tod.features(by="symbol", warmup=50).compute()


def test_building_the_graph_computes_nothing(parquet):
    def refuse(*args, **options):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        bars = dd.read_parquet(parquet)
        lazy = [getattr(bars.tod, name)(by="symbol") for name in pdjumps.dask.__all__]
        with pytest.raises(pdjumps.InputError, match="by='symbol'"):
            bars.tod.events()
    for table in lazy:
        assert table.compute().dtypes.equals(table.dtypes)


def shuffles(table):
    return sum(hasattr(step, "partitioning_index") for step in table.expr.walk())


def test_no_shuffle_when_partitioned_by_asset():
    scattered = dd.from_pandas(LONG, npartitions=3)
    indexed = dd.from_pandas(LONG.reset_index().set_index("symbol"), npartitions=3)
    by_file = dd.concat([dd.from_pandas(rows, npartitions=1) for _, rows in LONG.groupby("symbol")])
    tables = [
        (1, scattered.tod.realized(by="symbol")),
        (1, scattered.shuffle(on="symbol").tod.realized(by="symbol")),
        (0, indexed.tod.realized(by="symbol")),
        (0, by_file.tod.realized(by="symbol", partitioned=True)),
    ]
    for count, table in tables:
        assert shuffles(table) == count
        assert_per_asset(table.compute(), pdjumps.realized)


@pytest.mark.parametrize("form", ["wide", "time column", "categories"])
def test_other_forms(form):
    frame, by = {
        "wide": (WIDE, None),
        "time column": (LONG.reset_index(), "symbol"),
        "categories": (LONG.astype({"symbol": "category"}), "symbol"),
    }[form]
    events = dd.from_pandas(frame, npartitions=5).tod.events(by=by).compute()
    assert_per_asset(events, lambda series: series.jumps.detect().events)


def test_layouts_that_only_seem_partitioned(tmp_path):
    rows = LONG.reset_index()
    sectors = dd.from_pandas(pd.DataFrame({"symbol": list(ASSETS), "sector": 1}), npartitions=2)
    merged = dd.from_pandas(rows, npartitions=6).merge(sectors, on="symbol", broadcast=True)
    assert_per_asset(merged.tod.realized(by="symbol").compute(), pdjumps.realized)

    rows = rows.set_index("symbol").sort_index()
    rows[:5000].to_parquet(tmp_path / "0.parquet")
    rows[5000:].to_parquet(tmp_path / "1.parquet")
    bars = dd.read_parquet(tmp_path, calculate_divisions=True)
    with pytest.raises(pdjumps.InputError, match="clear_divisions"), caught():
        bars.tod.realized(by="symbol").compute()
    assert_per_asset(bars.clear_divisions().tod.realized(by="symbol").compute(), pdjumps.realized)


def test_a_bad_asset():
    dead = LONG[LONG["symbol"] == "FULL"].assign(symbol="DEAD", close=1.0)
    bars = dd.from_pandas(pd.concat([LONG, dead]).tz_localize(NEW_YORK), npartitions=9)
    with pytest.raises(pdjumps.InputError, match="'DEAD'"):
        bars.tod.events(by="symbol").compute()
    with pytest.warns(pdjumps.DataWarning, match="'DEAD': Skipped"):
        events = bars.tod.events(by="symbol", errors="skip").compute()
    assert set(events["asset"]) == set(ASSETS)
