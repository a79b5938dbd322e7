"""Take a universe from Parquet through a Dask cluster: python tests/benchmarks/cluster.py.

The files are split by date, so every asset is in every file and the shuffle is needed. The
cluster is two single-threaded processes on 127.0.0.1, limited to 2 GB each.
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import pdjumps
import pdjumps.dask


def write_universe(folder, assets, days, files):
    paths = [pdjumps.simulate(days, seed=seed, bursts=0.3)["price"] for seed in range(assets)]
    prices, stamps = np.array(paths).T, paths[0].index
    symbols = pd.Index([f"S{number:03}" for number in range(assets)])
    for number, rows in enumerate(np.array_split(np.arange(len(stamps)), files)):
        columns = {
            "symbol": symbols[np.tile(np.arange(assets), len(rows))],
            "close": prices[rows].ravel(),
        }
        pd.DataFrame(columns, stamps[rows].repeat(assets)).to_parquet(
            folder / f"{number:03}.parquet"
        )
    return prices.size, int(paths[0].jumps.flags().sum())


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def main(assets, days, files):
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    # Even with no dashboard, the scheduler's status server would claim port 8787.
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, memory_limit="2GB", **options) as cluster,
        Client(cluster) as client,
    ):
        rows, first_jumps = write_universe(Path(folder), assets, days, files)
        print(f"{assets} assets x {days} days: {rows:,} rows in {files} files")
        workers = set(client.run(peak_gigabytes))
        bars = dd.read_parquet(folder)
        calls = {
            "events": lambda: bars.tod.events(by="symbol").compute(),
            "realized": lambda: bars.tod.realized(by="symbol").compute(),
            "features": lambda: bars.tod.features(by="symbol").to_parquet(
                Path(folder) / "features"
            ),
        }
        for name, call in calls.items():
            start = time.perf_counter()
            answer = call()
            taken = time.perf_counter() - start
            peaks = client.run(peak_gigabytes)
            assert set(peaks) == workers, "a worker ran out of memory and was restarted"
            assert name != "events" or (answer["asset"] == "S000").sum() == first_jumps
            print(
                f"{name:<9}{taken:7.1f} s{rows / taken / 1e6:6.2f} million rows a second, "
                f"worker peak so far {max(peaks.values()):.2f} GB",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, to check the script")
    main(*((4, 60, 3) if parser.parse_args().quick else (500, 1260, 60)))
