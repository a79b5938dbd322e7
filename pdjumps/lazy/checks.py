"""Checks that need every asset's name, which no single task knows.

Each is a last partition of the answer, which adds no rows but can fail it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from pdjumps.engine.universe import Universe
from pdjumps.errors import InputError
from pdjumps.frames import assets
from pdjumps.lazy import rows
from pdjumps.lazy.batches import FileBatches, Partitions
from pdjumps.lazy.parquet import files_of
from pdjumps.lazy.rows import ASSET, dd

_Check = Callable[["pd.Index[Any]"], None]

# A task that reads only names can take many rows.
_ROWS_OF_NAMES = 5_000_000


def with_mappings_checked(answer: Any, frame: Any, universe: Universe) -> Any:
    """Refuse a misspelt asset in ``grid=``, ``session=`` or ``tz=``, as pandas frames do."""
    # A wide frame's names are its columns, which `rows.from_wide` checks.
    if universe.by is None or not universe.by_asset:
        return answer
    source = frame[[universe.by]] if universe.by in frame.columns else frame
    files = files_of(source)
    batches = Partitions(source) if files is None else FileBatches(files, _ROWS_OF_NAMES)
    return _with_check(answer, batches, universe.by, universe.check_names)


def with_divisions_checked(answer: Any, frame: Any, by: Any) -> Any:
    """Refuse a split asset: divisions from Parquet statistics can put one on both sides."""
    return _with_check(answer, Partitions(frame), by, _refuse_repeats)


def _with_check(answer: Any, batches: Partitions | FileBatches, by: Any, check: _Check) -> Any:
    """Add a check of the names that the batches hold. One that is in several comes repeatedly."""
    names = batches.map(partial(_names, by=by), _names([], 0, by)).repartition(npartitions=1)
    meta = dd.utils.make_meta(answer)
    return dd.concat([answer, rows.mapped(names, partial(_checked, check=check, meta=meta), meta)])


def _names(frames: Sequence[pd.DataFrame], _: int, by: Any) -> pd.DataFrame:
    names = [name for own in frames for name in assets.asset_column(own, by).dropna().unique()]
    return pd.DataFrame({ASSET: pd.Series(names, dtype=object)})


def _checked(names: pd.DataFrame, check: _Check, meta: pd.DataFrame) -> pd.DataFrame:
    check(pd.Index(names[ASSET].tolist()))
    return meta


def _refuse_repeats(names: pd.Index[Any]) -> None:
    if names.has_duplicates:
        raise InputError(
            f"Asset {names[names.duplicated()].tolist()[0]!r} is in two partitions, despite the "
            "frame's divisions. Call frame.clear_divisions() first, so that its rows are gathered."
        )
