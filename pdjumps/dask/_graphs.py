"""Builds the lazy answer of a job: on each asset's whole history, or on each day of its ticks.

Ticks go by day so that no worker holds a whole history. A first pass keeps only the ticks that a
grid is inferred from. A second gives every tick its trading day on that grid, and gathers the ticks
of each asset and day.
"""

from __future__ import annotations

import json
import pickle
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import cloudpickle
import numpy as np
import pandas as pd

from pdjumps.clock.micros import MINUTE_US
from pdjumps.clock.stamps import read_stamps
from pdjumps.dask import _partitions
from pdjumps.dask._exchange import (
    Gathering,
    Parcel,
    parcels_by_destination,
    prices_by_asset,
    with_mappings_checked,
)
from pdjumps.dask._partitions import ASSET, PRICE, dd
from pdjumps.engine.each_asset import AssetRunner
from pdjumps.engine.jobs import Job
from pdjumps.errors import Notice, check_switch
from pdjumps.frames import assets
from pdjumps.frames.assets import rows_of_assets
from pdjumps.frames.columns import refuse_volume
from pdjumps.inference.infer_grid import infer_grid
from pdjumps.inference.infer_timetable import bin_size
from pdjumps.inference.kinds import FIRST_VALUES
from pdjumps.inference.settings import MarketSettings
from pdjumps.layout.corrections import true_times
from pdjumps.layout.reading import check_stamps
from pdjumps.layout.specification import Grid
from pdjumps.layout.values import Values

_T = TypeVar("_T")

_DATE, _GRID = "date", "grid"


def graph_by_asset(
    frame: Any,
    runner: AssetRunner,
    job: Job[pd.DataFrame],
    columns: Mapping[str, Any],
    daily: bool,
    partitioned: bool,
) -> Any:
    """Build the lazy answer. The job's table has `columns`, on days if `daily`, else on stamps."""
    by = runner.by
    _partitions.check_frame(frame, by)
    check_switch("partitioned", partitioned)
    runner = replace(runner, progress=False)
    if by is None:
        longs = _partitions.from_wide(frame, runner)
        stamps = dd.utils.make_meta(longs[0].frame).index
        meta = _partitions.empty_answer(longs[0].asset_dtype, None if daily else stamps, columns)
        task = OnAssets(runner, job, meta)
        wholes = [long.frame.repartition(npartitions=1) for long in longs]
        return dd.concat([_partitions.mapped(each, task.on_numbered_rows, meta) for each in wholes])

    needed, price = _partitions.needed_columns(frame, by, runner.column)
    sample = dd.utils.make_meta(needed)
    stamps = assets.with_time_index(sample, by).index
    meta = _partitions.empty_answer(
        assets.asset_column(sample, by).dtype, None if daily else stamps, columns
    )
    # A frame that the caller shuffled by asset is gathered already. If Dask renames this
    # attribute, the only cost is that the rows move again.
    shuffled = getattr(frame.expr, "partitioning_index", None) in (by, [by])
    gathered = partitioned or shuffled or frame.npartitions == 1
    gathering = Gathering(by, price, OnAssets(runner, job, meta).on_parcels, meta)
    return with_mappings_checked(gathering.graph(needed, gathered), needed, runner)


class OnAssets:
    """The tasks that run a job on assets whose whole histories are at hand."""

    def __init__(self, runner: AssetRunner, job: Job[pd.DataFrame], meta: pd.DataFrame) -> None:
        self.runner, self.job, self.meta = runner, sendable(job), meta

    def on_numbered_rows(self, part: pd.DataFrame) -> pd.DataFrame:
        """Analyse a partition of a `_partitions.Long`, whose rows may be in any order."""
        return self.on_parcels(
            parcels_by_destination([_partitions.in_order(part)], ASSET, PRICE, 1)[0]
        )

    def on_parcels(self, parcels: Iterable[Parcel]) -> pd.DataFrame:
        """Analyse parcels, which must come in the order of the frame's rows."""
        prices = prices_by_asset(parcels)
        # All the assets come from one column, so the first shows whether that column is a volume.
        for series in list(prices.values())[:1]:
            refuse_volume(series, series.name, self.runner.column)
        named = {
            asset: pd.Series(series, name=asset, copy=False) for asset, series in prices.items()
        }
        results = self.runner.on_each(named, self.job)
        _partitions.warn([*results.notices, *results.skip_notices()])
        return _partitions.as_answer(results.answers, self.meta)


def sendable(job: Job[_T]) -> Job[_T]:
    """Make a job fit for plain pickle, as the rest of a Dask graph is.

    A job holds closures, which would make Dask send the whole graph with cloudpickle. That fails
    on a frame read with ``filesystem="arrow"``.
    """
    return replace(job, compute=_Cloudpickled(job.compute))


@dataclass(frozen=True)
class _Cloudpickled:
    """A function that plain pickle can send, since it pickles itself with cloudpickle."""

    function: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (cloudpickle.dumps(self.function),)


def graph_by_day(
    frame: Any, runner: AssetRunner, job: Job[pd.DataFrame], columns: Any, index: str | None
) -> Any:
    """Build the lazy answer of a job on ticks.

    `index` says what labels the job's rows: the ticks' ``"stamps"``, a burst's ``"peak"``, or with
    None the day. `columns` takes the dtype of the peaks, and gives the job's columns and dtypes.
    """
    _partitions.check_frame(frame, runner.by)
    if runner.by is None:
        longs = _partitions.from_wide(frame, runner)
        long = longs[0]._replace(frame=dd.concat([each.frame.clear_divisions() for each in longs]))
    else:
        long = _partitions.from_long(frame.clear_divisions(), runner.by, runner.column)
    runner = replace(runner, progress=False)
    sample = dd.utils.make_meta(long.frame)

    # The bins' edges must fall on the session's. If keywords are given by asset, the sessions may
    # differ, and only bins of a minute are sure to suit them all.
    bin_us = MINUTE_US if runner.by_asset else bin_size(job.settings)
    thin = long.frame.map_partitions(_thinned, bin_us, meta=sample).shuffle(on=ASSET)
    grid_meta = _partitions.empty_answer(long.asset_dtype, pd.RangeIndex(0), {_GRID: object})
    task = OnAssets(runner, Job(job.settings, _grid_as_table), grid_meta)
    grids = thin.map_partitions(
        task.on_numbered_rows, meta=grid_meta, clear_divisions=True
    ).repartition(npartitions=1)

    zone = getattr(sample.index, "tz", None)
    peaks = pd.DatetimeIndex([], dtype="M8[us]", name="peak").tz_localize(zone)
    meta = _partitions.empty_answer(
        long.asset_dtype,
        {"stamps": sample.index, "peak": peaks, None: None}[index],
        columns(peaks.dtype),
    )
    dated = long.frame.map_partitions(
        _dated, grids, meta=sample.assign(**{_DATE: 0}), align_dataframes=False
    )
    days = dated.shuffle(on=[ASSET, _DATE])
    answer = days.map_partitions(
        _OnDays(job, meta), grids, meta=meta, clear_divisions=True, align_dataframes=False
    )
    return with_mappings_checked(answer, frame, runner)


def _thinned(part: pd.DataFrame, bin_us: int) -> pd.DataFrame:
    """Keep what a grid is inferred from: each asset's earliest ticks, and each bin's outer two."""
    kept: list[Any] = [np.empty(0, np.int64)]
    is_priced = part[PRICE].notna().to_numpy()
    for rows in rows_of_assets(part, ASSET)[1].values():
        positions = rows[is_priced[rows]]
        stamps = read_stamps(part.index[positions])
        edges = np.flatnonzero(np.diff(stamps.times // bin_us, prepend=-1, append=-1))
        first = np.arange(min(FIRST_VALUES, len(stamps.times)))
        kept.append(
            positions[stamps.rows_at(np.unique(np.concatenate([first, edges[:-1], edges[1:] - 1])))]
        )
    return part.take(np.concatenate(kept))


def _grid_as_table(values: Values, settings: MarketSettings) -> tuple[pd.DataFrame, list[Notice]]:
    """Infer an asset's grid, and write it as JSON in a table of one cell, which Dask can move."""
    grid, notices = (settings.grid, []) if settings.grid else infer_grid(values, settings)
    notices = [notice for notice in notices if notice.kind != "hindsight"]
    return pd.DataFrame({_GRID: [json.dumps(grid.to_dict())]}, dtype=object), notices


def _assets_with_grids(part: pd.DataFrame, grids: pd.DataFrame) -> list[tuple[Any, Any, Grid]]:
    """List each asset's name, row positions and grid, leaving out the skipped assets."""
    stored: Mapping[Any, str] = dict(zip(grids[ASSET], grids[_GRID], strict=True))
    groups = rows_of_assets(part, ASSET)[1].items()
    return [(a, rows, Grid.from_dict(json.loads(stored[a]))) for a, rows in groups if a in stored]


def _dated(part: pd.DataFrame, grids: pd.DataFrame) -> pd.DataFrame:
    """Add each tick's trading date, in days since 1970, on its asset's grid."""
    dates = np.zeros(len(part), np.int64)
    for _, positions, grid in _assets_with_grids(part, grids):
        stamps = read_stamps(part.index[positions])
        if len(stamps.times):
            check_stamps(stamps.zone is not None, grid.timetable)
            times = true_times(stamps.times, grid)
            periods = grid.timetable.periods(np.sort(times))
            dates[positions[stamps.all_rows()]] = periods.date[periods.nearest(times)]
    return part.assign(**{_DATE: dates})


class _OnDays:
    """The task that runs a job on the days of one partition."""

    def __init__(self, job: Job[pd.DataFrame], meta: pd.DataFrame) -> None:
        self.job, self.meta = sendable(job), meta

    def __call__(self, part: pd.DataFrame, grids: pd.DataFrame) -> pd.DataFrame:
        part = _partitions.in_order(part)
        tables: dict[Any, pd.DataFrame] = {}
        # An asset's days in this partition may hold no return while its other days do, so an
        # error here only skips these days, with a warning.
        runner = AssetRunner(errors="skip", progress=False)
        for asset, positions, grid in _assets_with_grids(part, grids):
            prices = {asset: part[PRICE].take(positions).rename(asset)}
            results = runner.on_each(prices, replace(self.job, settings=MarketSettings(grid)))
            tables |= results.answers
            _partitions.warn([*results.notices, *results.skip_notices()])
        return _partitions.as_answer(tables, self.meta)
