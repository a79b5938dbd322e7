"""Runs a job on each asset's whole history."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from pdjumps.engine.jobs import Job
from pdjumps.engine.universe import Universe
from pdjumps.errors import check_switch
from pdjumps.frames import assets
from pdjumps.frames.fields import refuse_volume
from pdjumps.lazy import rows
from pdjumps.lazy.checks import with_mappings_checked
from pdjumps.lazy.gathering import Gathering
from pdjumps.lazy.memory import reusing_memory
from pdjumps.lazy.parcels import Parcel, dealt, joined
from pdjumps.lazy.rows import ASSET, PRICE, dd
from pdjumps.lazy.sending import sendable


def by_asset(
    frame: Any,
    universe: Universe,
    job: Job[pd.DataFrame],
    columns: Mapping[str, Any],
    daily: bool,
    partitioned: bool,
) -> Any:
    """Build the graph. The job gives these `columns`, by day if `daily` and else by stamp."""
    by = universe.by
    rows.check_frame(frame, by)
    check_switch("partitioned", partitioned)
    universe = replace(universe, progress=False)
    if by is None:
        longs = rows.from_wide(frame, universe)
        stamps = dd.utils.make_meta(longs[0].frame).index
        meta = rows.empty_answer(longs[0].asset_dtype, None if daily else stamps, columns)
        task = OnAssets(universe, job, meta)
        wholes = [own.frame.repartition(npartitions=1) for own in longs]
        return dd.concat([rows.mapped(own, task.on_numbered_rows, meta) for own in wholes])

    needed, price = rows.needed_columns(frame, by, universe.column)
    sample = dd.utils.make_meta(needed)
    stamps = assets.with_time_index(sample, by).index
    meta = rows.empty_answer(
        assets.asset_column(sample, by).dtype, None if daily else stamps, columns
    )
    # Should Dask rename this attribute of a shuffle, the only cost is a second shuffle.
    shuffled = getattr(frame.expr, "partitioning_index", None) in (by, [by])
    gathered = partitioned or shuffled or frame.npartitions == 1
    gathering = Gathering(by, price, OnAssets(universe, job, meta).on_parcels, meta)
    return with_mappings_checked(gathering.graph(needed, gathered), needed, universe)


class OnAssets:
    """The tasks that run a job on assets whose whole histories are at hand."""

    def __init__(self, universe: Universe, job: Job[pd.DataFrame], meta: pd.DataFrame) -> None:
        self.universe, self.job, self.meta = universe, sendable(job), meta

    @reusing_memory()
    def on_numbered_rows(self, part: pd.DataFrame) -> pd.DataFrame:
        """Take the rows of a `rows.Long`."""
        return self.on_parcels(dealt([rows.in_order(part)], ASSET, PRICE, 1)[0])

    def on_parcels(self, parcels: Iterable[Parcel]) -> pd.DataFrame:
        """Take parcels, in the order of the frame's rows."""
        prices = joined(parcels)
        for own in list(prices.values())[:1]:
            refuse_volume(own, own.name, self.universe.column)
        named = {asset: pd.Series(own, name=asset, copy=False) for asset, own in prices.items()}
        outcome = self.universe.on_each(named, self.job)
        rows.warn([*outcome.notices, *outcome.skip_notices()])
        return rows.as_answer(outcome.answers, self.meta)
