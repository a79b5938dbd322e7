"""Compare a Dask cluster with plain pandas on Parquet files: python tests/benchmarks/cluster.py.

There are two clusters, each of two single-threaded processes on 127.0.0.1, limited to 2 GB each.
The "cluster" has the line of config that docs/universes.md gives, and the budgets apply to it.
The other has Dask's defaults. Each time is the median of a few runs, from the files to the answer
in the calling process. The three sides take turns, so that a busy spell of the machine slows all.
"""

import argparse
import logging
import os
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import pdjumps
import pdjumps.dask

TRIM = "MALLOC_TRIM_THRESHOLD_"
GUIDE_CONFIG = {f"distributed.nanny.pre-spawn-environ.{TRIM}": None}

CALLS = {
    "events": lambda series: series.jumps.detect().events,
    "realized": lambda series: series.jumps.realized(),
    "features": lambda series: series.jumps.features(),
}


def write_universe(folder, assets, days, dates):
    paths = {f"S{n:03}": pdjumps.simulate(days, seed=n, bursts=0.3)["price"] for n in range(assets)}
    (folder / "asset").mkdir()
    for symbol, path in paths.items():
        path.to_frame("close").assign(symbol=symbol).to_parquet(folder / f"asset/{symbol}.parquet")
    wide = pd.DataFrame(paths)
    for count in dates:
        (folder / str(count)).mkdir()
        for number, rows in enumerate(np.array_split(np.arange(len(wide)), count)):
            long = wide.iloc[rows].stack().rename_axis([None, "symbol"]).rename("close")
            long.reset_index("symbol").to_parquet(folder / f"{count}/{number:04}.parquet")
    return wide.size


def loop(folder, call):
    files = sorted(folder.glob("*.parquet"))
    return pd.concat({f.stem: CALLS[call](pd.read_parquet(f)["close"]) for f in files})


def long_frame(folder, call):
    bars = pd.read_parquet(folder)
    if call == "events":
        return bars.tod.detect(by="symbol").events
    return getattr(bars.tod, call)(by="symbol")


def on_cluster(client, folder, call, masked=False, **options):
    bars = dd.read_parquet(folder)
    # The mask keeps every row, but hides the files from pdjumps.
    bars = bars[bars["close"] > 0] if masked else bars
    lazy = getattr(bars.tod, call)(by="symbol", **options)
    with client.as_current(), dask.config.set(scheduler=client):
        return lazy.compute()


@contextmanager
def started(config):
    """Start a cluster under some config, and give its client."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["silence_logs"] = logging.ERROR
    # Even with no dashboard, the scheduler's status server would claim port 8787.
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    # Dask sets the variable in this process too, and a later cluster would inherit it.
    os.environ.pop(TRIM, None)
    with dask.config.set(config):
        cluster = LocalCluster(n_workers=2, memory_limit="2GB", **options)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


def workers_that_trim(client):
    return sum(client.run(lambda: TRIM in os.environ).values())


def in_turns(repeats, sides, *arguments):
    times, rows = np.empty((repeats, len(sides))), set()
    for run, side in np.ndindex(times.shape):
        start = time.perf_counter()
        rows.add(len(sides[side](*arguments)))
        times[run, side] = time.perf_counter() - start
    assert len(rows) == 1
    return np.median(times, axis=0)


def main(assets, days, dates, repeats, calls):
    with (
        tempfile.TemporaryDirectory() as name,
        started(GUIDE_CONFIG) as tuned,
        started({}) as default,
    ):
        assert (workers_that_trim(tuned), workers_that_trim(default)) == (0, 2)
        folder = Path(name)
        print(
            f"{assets} assets x {days} days: {write_universe(folder, assets, days, dates):,} rows"
        )
        cases = [
            ("a file an asset, partitioned", "asset", loop, {"partitioned": True}),
            ("a file an asset", "asset", loop, {}),
            ("masked", "asset", loop, {"masked": True}),
            ("masked, partitioned", "asset", loop, {"masked": True, "partitioned": True}),
            *((f"{count} files by date", str(count), long_frame, {}) for count in dates),
        ]
        for call in calls:
            for title, layout, baseline, options in cases:
                sides = [baseline, *(partial(on_cluster, c, **options) for c in (tuned, default))]
                plain, taken, by_default = in_turns(repeats, sides, folder / layout, call)
                print(
                    f"{call:<9}{title:<30}{baseline.__name__:<11}{plain:6.2f} s"
                    f"   cluster {taken:6.2f} s   ratio {taken / plain:.2f}"
                    f"   Dask's defaults {by_default:6.2f} s   ratio {by_default / plain:.2f}",
                    flush=True,
                )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, to check the script")
    parser.add_argument("--calls", nargs="+", choices=list(CALLS), default=["events", "realized"])
    given = parser.parse_args()
    main(*((4, 60, [3], 1) if given.quick else (100, 1260, [20, 1260], 5)), given.calls)
